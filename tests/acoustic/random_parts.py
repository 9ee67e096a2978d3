"""Random streams and network layers for the tests of acoustic scores."""

import dataclasses

import numpy as np

from hsmmasr.acoustic.network import layer_sizes
from hsmmasr.acoustic.streams import LOG_ZERO, FeatureStream
from tests.support.synthetic import normal, random_mixtures, random_model


def two_streams(random):
    """Return a spectral and a pitch stream that share a tree, and 150 frames of features.

    Columns 0 to 6 are the spectrum and column 7 is the pitch. Column 8 is the pitch's gate, which
    is 0 in voiced frames and `LOG_ZERO` in the others.
    """
    spectrum = random_model(random, dimension=7).streams[0]

    mixtures = random_mixtures(random, spectrum.tree.leaf_count, 1)
    log_unvoiced = np.log(random.random(len(mixtures.sizes)))
    mixtures = dataclasses.replace(mixtures, log_absent=log_unvoiced)
    pitch = FeatureStream(spectrum.tree, mixtures, start=7, gate=8, weight=0.7)

    features = random.normal(size=(150, 9)).astype(np.float32) * 2
    is_voiced = random.random(150) < 0.6
    features[:, 8] = np.where(is_voiced, 0, LOG_ZERO)
    return (spectrum, pitch), features


def random_layers(random):
    """Return the layers of a network with 5 inputs and 10 classes. Each ends in a row of biases."""
    sizes = layer_sizes(dimension=5, width=64, blocks=2, classes=10)
    return [0.1 * normal(random, steps * inputs + 1, outputs) for steps, inputs, outputs in sizes]
