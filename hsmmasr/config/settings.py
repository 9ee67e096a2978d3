"""Every setting, with its default, the values that it accepts and its description.

`tools/make_settings_page.py` makes docs/settings.md from the docstrings of the sections and of
their fields. They are therefore Markdown, and their links lead to other pages of the manual.
"""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import HsmmasrError
from .fields import choice, flatten, number, parse_value, spaced_list


def _duration_family_names() -> list[str]:
    # The families need NumPy, which `--help` should not wait for.
    from ..distributions.durations import FAMILIES

    return list(FAMILIES)


@dataclass(frozen=True)
class FeatureSettings:
    """These settings say how audio becomes a sequence of feature vectors."""

    kind: str = choice("mfcc", among=("mfcc", "mcep"))
    """The features are mel-frequency cepstra (`mfcc`), or come from mel-cepstral analysis
    (`mcep`)."""

    sample_rate: int = number(0, minimum=0, maximum=96000)
    """Audio is resampled to this rate, in hertz. With 0, training takes the rate of most of its
    recordings, up to 16,000."""

    window_ms: float = number(25.0, minimum=5, maximum=100)
    """Each frame covers this many milliseconds of audio."""

    shift_ms: float = number(10.0, minimum=1, maximum=50)
    """A new frame starts after this many milliseconds."""

    coefficients: int = number(13, minimum=2, maximum=60)
    """Each frame has this many cepstral coefficients, including the energy. Deltas and
    delta-deltas make the feature vector three times as long."""

    filters: int = number(26, minimum=8, maximum=128)
    """MFCCs are computed from this many mel filters."""

    delta_window: int = number(2, minimum=1, maximum=5)
    """A delta is the regression slope over this many frames on each side."""

    normalization: str = choice("utterance", among=("utterance", "speaker"))
    """The cepstral mean that is subtracted is that of the `utterance` or of the `speaker`. With
    `speaker`, a result depends on that speaker's other recordings."""

    prior_seconds: float = number(1.0, minimum=0, maximum=1000)
    """In a cepstral mean, the training data's mean counts as this many seconds of speech. A larger
    value steadies the mean of a short recording, but follows a new channel less closely."""

    pitch: bool = False
    """If true, log F0, its delta and its delta-delta are added as three multi-space streams."""

    pitch_weight: float = number(1.0, minimum=0, maximum=100)
    """The log likelihood of each of the three pitch streams is multiplied by this weight."""

    pitch_source: str = choice("tracker", among=("tracker", "files"))
    """F0 comes from the built-in `tracker`, or from `files` named `NAME.f0` beside the audio."""

    pitch_normalization: str = choice("speaker", among=("speaker", "utterance"))
    """Log F0 is normalized by the pitch range of the `speaker`, where the corpus names one, or by
    that of the `utterance`."""

    pitch_min_hz: float = number(65.0, minimum=30, maximum=200)
    """The pitch tracker looks for no F0 below this frequency, in hertz."""

    pitch_max_hz: float = number(600.0, minimum=201, maximum=2000)
    """The pitch tracker looks for no F0 above this frequency, in hertz."""

    @property
    def sidecars(self) -> tuple[str, ...]:
        """The suffixes of the files that must lie beside each recording."""
        if self.pitch and self.pitch_source == "files":
            return (".f0",)
        return ()

    @property
    def uses_speakers(self) -> bool:
        """Whether a recording's features depend on the other recordings of its speaker."""
        pitch_by_speaker = self.pitch and self.pitch_normalization == "speaker"
        return self.normalization == "speaker" or pitch_by_speaker


@dataclass(frozen=True)
class EncoderSettings:
    """These settings put the model over a [pretrained encoder](pretrained.md).

    Linear discriminant analysis (LDA) reduces some of the encoder's layers to features.
    """

    name: str = ""
    """This is the encoder's Hugging Face name, its folder or an earlier model, as `--encoder` gives
    it. If it is empty, the model uses cepstra alone."""

    layers: str = spaced_list("", pattern=r"([1-9]\d*( +|$)){0,6}", items="layers, counted from 1,")
    """Features are read from these layers: up to six numbers, counted from 1, with spaces between.
    If none are listed, training chooses up to three on held-out frames. For fine-tuning it takes
    those at 5/12 and 2/3 of the depth, and from an earlier model that model's."""

    dimension: int = number(64, minimum=2, maximum=256)
    """The Gaussians model this many LDA dimensions of the encoder's layers."""

    network_dimension: int = number(256, minimum=2, maximum=1024)
    """The neural network reads this many LDA dimensions of the encoder's layers."""

    cepstra_weight: float = number(0.15, minimum=0, maximum=100)
    """Beside the encoder's stream, the stream of cepstra has this weight."""

    rounds: int = number(2, minimum=1, maximum=10)
    """The LDA and the trees are fitted this many times, each time to the alignments of the
    previous model."""

    @property
    def layer_numbers(self) -> tuple[int, ...]:
        """The numbers that `layers` lists, in ascending order and without repeats."""
        return tuple(sorted({int(layer) for layer in self.layers.split()}))


@dataclass(frozen=True)
class FinetuningSettings:
    """These settings [train the encoder itself](finetuning.md) on the corpus."""

    epochs: int = number(0, minimum=0, maximum=1000)
    """The encoder is trained for at most this many epochs. With 0, it stays frozen. The preset's
    number is changed if it would add up to under 5 or over 40 hours of speech, and lowered to 5
    on a processor without bfloat16."""

    layers: int = number(4, minimum=1, maximum=100)
    """This many layers are trained, from the highest that features are read from downwards."""

    learning_rate: float = number(0.00015, minimum=1e-7, maximum=0.01)
    """The encoder's learning rate reaches this value at the peak of its schedule."""


@dataclass(frozen=True)
class LexiconSettings:
    """These settings say how the words of a transcript become phones."""

    units: str = choice("auto", among=("auto", "letters", "phones"))
    """Without a lexicon, transcripts either hold words that are spelled with `letters`, or hold
    `phones`. With `auto`, training decides from the transcripts."""

    learn_probabilities: bool = False
    """If true, training estimates the probability of each pronunciation, and of a pause after
    each word."""

    silence: str = "sil SIL sp pau"
    """These phone symbols, with spaces between, all stand for a pause."""

    language: str = ""
    """This language code, such as `de`, decides how [numerals and symbols](text.md) are spoken.
    `--language` sets it."""

    letters: str = ""
    """Without a lexicon, these signs count as letters too. An example is `'` in a language that
    writes a glottal stop with it."""

    vocabulary: str = choice("auto", among=("auto", "open", "closed"))
    """A model of letters can spell out new words if its vocabulary is `open`, and keeps to the
    words that it knows if it is `closed`. With `auto`, it is open if at least 2% of the words
    occur only once, or if as many of the development set's are new. The takes of one prompt count
    once."""

    joining_rounds: int = number(1, minimum=0, maximum=3)
    """Neighbouring letters that are spoken in the time of one are joined into one phone, in this
    many rounds. With 0, every letter stays a phone of its own."""

    spelling_order: int = number(5, minimum=2, maximum=8)
    """New words are spelled out by an n-gram model of this order."""


@dataclass(frozen=True)
class ModelSettings:
    """These settings give the topology of the acoustic model, and say how it aligns."""

    states: int = number(3, minimum=1, maximum=10)
    """Each phone is a left-to-right chain of this many states."""

    context: str = choice("triphone", among=("triphone", "monophone"))
    """A `triphone` depends on the phones to its left and right, and a `monophone` does not."""

    alignment_components: int = number(16, minimum=0, maximum=256)
    """Alignment adds the scores of monophones, which keep boundaries steady. Each of their states
    has this many Gaussians. With 0, none are trained."""

    refine_boundaries: bool = True
    """If true, `align` places the boundaries in a second, finer pass. It is false in models of
    format version 1."""

    speech_only: bool = True
    """If true, recognition passes over music and noise that the
    [detector of speech](audio.md#music-and-noise) finds. Training sets it to false for a corpus
    that the detector would drop, such as one of song."""


@dataclass(frozen=True)
class DurationSettings:
    """These settings describe p(d), the probability that a state lasts for d frames."""

    family: str = choice("gaussian", among=_duration_family_names)
    """Each state's duration has a distribution of this family. Geometric durations make the model
    an ordinary HMM."""

    bound: float = number(2.0, minimum=0.1, maximum=20)
    """Recognition allows durations within this many standard deviations of the mean, or within the
    matching quantiles of the family. A larger bound allows rarer durations, and takes longer."""

    training_bound: float = number(10.0, minimum=3, maximum=50)
    """Training and alignment allow durations within this many standard deviations of the mean. A
    narrow bound would shrink the variances at every pass."""

    variance_floor: float = number(0.5, minimum=0.01, maximum=100)
    """The variance of a duration is at least this large, in frames squared."""

    smoothing: float = number(2.0, minimum=0)
    """The pooled durations of all states count as this many segments in each tied state. A larger
    value draws rare states further towards the average."""

    normalize: bool = False
    """If true, recognition scales p(d) so that it sums to 1 within its bounds."""

    speaking_rate: bool = True
    """If true, recognition estimates each utterance's [speaking rate](speaking-rate.md), and
    scales the durations to it."""

    tying: str = choice("separate", among=("separate", "monophone", "outputs"))
    """Durations are tied by `separate` trees of their own, by `monophone` without any context, or
    by the trees of the `outputs`."""

    statistics: str = choice("hsmm", among=("hsmm", "hmm"))
    """With `hsmm`, durations take part in every training pass. With `hmm`, an HMM is trained, and
    durations are fitted to its statistics afterwards."""

    phones: bool = True
    """If true, a model of [whole phones' durations](training.md#durations-of-whole-phones) is
    trained, and rescores the lattice. An HMM never has one, and the `paper` preset turns it off."""

    monophone_weight: float = number(0.5, minimum=0, maximum=1)
    """Where several trees are mixed with equal weights, this share of log p(d) comes from
    durations without context."""


@dataclass(frozen=True)
class TreeSettings:
    """These settings govern the decision trees that tie states across phonetic contexts."""

    mdl_weight: float = number(1.0, minimum=0)
    """This is the weight c of the minimum description length (MDL) criterion in the output trees.
    A larger weight gives fewer tied states."""

    allow_for_repeats: bool = True
    """If true, the output trees' MDL weight is raised, up to twofold, where the transcripts repeat
    sentences or draw on few words. The amount of text plays no part in that."""

    duration_mdl_weight: float = number(1.0, minimum=0)
    """This is the MDL weight of the duration trees. A larger weight gives fewer tied durations."""

    min_frames: float = number(50.0, minimum=0)
    """A split must leave at least this many frames in each leaf of an output tree."""

    min_segments: float = number(20.0, minimum=0)
    """A split must leave at least this many segments in each leaf of a duration tree."""

    criterion: str = choice("auto", among=("auto", "mdl", "cv"))
    """Trees grow by the `mdl` criterion, or by cross-validated Bayesian clustering (`cv`), whose
    trees are too large for mixtures. `auto` leaves the choice to the package, which takes `mdl`."""

    folds: int = number(5, minimum=2, maximum=20)
    """Cross-validated clustering divides the data into this many folds."""

    word_position: str = choice("none", among=("none", "outputs", "durations", "both"))
    """These trees may also ask where in its word a phone stands."""

    structures: str = spaced_list(
        "",
        pattern=r"((monophone|random|\d+(\.\d+)?)( +|$)){0,8}",
        items="monophone, random or MDL weights",
    )
    """The scores of up to eight further trees are mixed with those of the main tree. List them
    with spaces between, each as `monophone`, `random` or an MDL weight."""

    questions: str = ""
    """The trees ask the questions in this HTK question file. If it is empty, questions come from
    clustering the phones."""

    streams: str = choice("separate", among=("separate", "shared"))
    """Pitch, and cepstra beside an encoder, get `separate` trees or use the `shared` trees of the
    first stream. Shared trees make graphs smaller."""


@dataclass(frozen=True)
class MixtureSettings:
    """These settings govern the Gaussian mixture of each tied state."""

    components: int = number(0, minimum=0, maximum=256)
    """Each tied state gets this many Gaussians. With 0, the amount of its data decides, up to
    64."""

    frames_per_gaussian: float = number(50.0, minimum=5)
    """If `mixture.components` is 0, the model gets one Gaussian for about this many frames of
    training data. A larger value gives a smaller model."""

    variance_floor: float = number(0.01, minimum=1e-6, maximum=1)
    """A Gaussian's variance is at least this share of the variance of all the data."""

    smoothing: float = number(10.0, minimum=0)
    """The variance of a mixture counts as this many frames in the variance of each of its
    Gaussians. A larger value steadies the Gaussians that have little data."""


@dataclass(frozen=True)
class TrainingSettings:
    """These settings choose the data and the passes of [training](training.md)."""

    criterion: str = choice("ml", among=("ml", "bayes"))
    """Parameters are estimated by maximum likelihood (`ml`) or by variational Bayes (`bayes`)."""

    labels: str = ""
    """Training starts by segmental k-means from the time labels in this folder, which are named
    after the recordings. If it is empty, training starts from a flat model."""

    check_transcripts: bool = True
    """If true, training names and leaves out the recordings whose
    [transcripts belong to other recordings](guides/high-errors.md#transcripts-of-other-recordings).
    The `paper` preset keeps them."""

    speed_perturbation: float = number(0.0, minimum=0, maximum=0.3)
    """Training also uses a slower and a faster copy of each recording, whose speeds differ from
    the original by this share, such as 0.1. With 0, there are no such copies."""

    small_minutes: float = number(30.0, minimum=0)
    """A corpus of fewer minutes than this gets a mix of four trees, and more Gaussians, smoothing
    and passes. `train` lists the values, and changes no setting that you name. To turn this off,
    set 0, or choose other trees, monophones or annealing."""

    sample_hours: float = number(0.0, minimum=0)
    """The Gaussians and the trees are trained on an even sample of about this many hours, or on
    the whole corpus with 0. The network is always trained on the whole corpus."""

    monophone_passes: int = number(8, minimum=1, maximum=1000)
    """The monophones get this many EM passes, over up to 20 minutes of the corpus."""

    tied_passes: int = number(1, minimum=0, maximum=1000)
    """Each time that trees have been grown, the tied states get this many EM passes."""

    mixture_passes: int = number(2, minimum=1, maximum=1000)
    """Each of the four rounds of splitting Gaussians takes this many EM passes."""

    final_passes: int = number(2, minimum=0, maximum=1000)
    """Training ends with this many EM passes, which include the held-out recordings."""

    beam: float = number(100.0, minimum=1)
    """This is the narrowest beam of the forward pass, in log likelihood. It is
    [widened](training.md#pruning) for states behind the best one, and for utterances that need
    more. Raise it in proportion for features whose scores differ more. Above 250, the pass works
    in logarithms, which is slower. With `inf`, nothing is pruned and no bands are used."""

    seed: int = number(0, minimum=0, maximum=2**31)
    """This seeds the initial weights of the two neural networks, and the order of their
    examples."""

    tune: bool = True
    """If true, training tunes the search weights and calibrates the confidences."""

    tune_transitions: bool = True
    """If true, the weight of an HMM's transition probabilities is tuned. Otherwise it stays 1."""

    @property
    def speeds(self) -> tuple[float, ...]:
        """The speeds at which training plays each recording, starting with the original."""
        if not self.speed_perturbation:
            return (1.0,)
        return (1.0, 1 - self.speed_perturbation, 1 + self.speed_perturbation)


@dataclass(frozen=True)
class AugmentationSettings:
    """These settings [alter the training speech](training.md#augmentation).

    `--augment` sets `augmentation.copies` to 1 and `augmentation.network` to 0.75. Each kind of
    alteration is drawn separately, with a probability of its own.
    """

    copies: int = number(0, minimum=0, maximum=20)
    """The Gaussians are also trained on this many altered copies of the corpus. Over an encoder,
    so is the network."""

    network: float = number(0.0, minimum=0, maximum=1)
    """This share of the recordings is altered anew in each epoch of the network. Over an encoder,
    it applies to the epochs of fine-tuning instead."""

    noise: float = number(0.6, minimum=0, maximum=1)
    """With this probability, coloured noise, babble, synthetic music or one of
    `augmentation.noises` is added."""

    lowest_snr: float = number(0.0, minimum=-10, maximum=25)
    """Noise is added at a signal-to-noise ratio between this many decibels and 25."""

    noises: str = ""
    """This names a recording of noise or a folder of them, as `--noise` gives it. Up to 20 minutes
    are used in all, taken from the start of each file."""

    reverberation: float = number(0.35, minimum=0, maximum=1)
    """With this probability, the speech is put in a room with a reverberation time of 0.15 to 0.8
    seconds."""

    telephone: float = number(0.25, minimum=0, maximum=1)
    """With this probability, the speech is filtered to a narrower band, mostly a telephone's."""

    gain: float = number(0.2, minimum=0, maximum=1)
    """With this probability, the peak is set between 50 dB below full scale and 10 dB above it,
    and the samples are clipped and rounded to 16 bits."""

    speed: float = number(0.7, minimum=0, maximum=1)
    """With this probability, the speech is played up to about 12% slower or faster."""

    cuts: float = number(0.2, minimum=0, maximum=1)
    """With this probability, a recording loses the silence at its ends. For the network, it is
    instead cut into phrases and shorter scraps."""


@dataclass(frozen=True)
class AnnealingSettings:
    """These settings govern deterministic annealing EM (DAEM), after Shiota.

    Step i of I multiplies the scores by β = (i/I)^n. Where `tree.structures` adds trees, each tree
    m is weighted by a posterior Q(m), which has a temperature of its own.
    """

    temperatures: int = number(0, minimum=0, maximum=1000)
    """Annealing passes through this number I of temperatures. With 0, it is off."""

    steps: int = number(2, minimum=1, maximum=1000)
    """Each temperature gets this many EM steps."""

    exponent: float = number(1.0, minimum=0.001, maximum=200)
    """This is the exponent n in β = (i/I)^n. A larger one stays longer at high temperatures."""

    states: bool = True
    """If true, the state sequences are annealed. That is DAEM-state with one tree, and DAEM-joint
    with several. If false, only the weights of the trees are annealed, which is DAEM-tree."""

    structure_posterior: str = choice("scheduled", among=("scheduled", "estimated"))
    """Q(m) is `scheduled` to move from uniform towards the main tree, or is `estimated` from each
    tree's evidence."""

    structure_exponent: float = number(1.0, minimum=0.001, maximum=200)
    """This is the exponent n in the schedule of Q(m). A larger one keeps Q(m) uniform for
    longer."""

    structure_stop: float = number(1.0, minimum=0, maximum=1)
    """The schedule of Q(m) ends at this value of β. Below 1 the further trees keep some weight,
    with or without annealing, and at 0 all trees weigh the same."""

    decoding: str = choice("best", among=("best", "all"))
    """After annealing, the model keeps the `best` tree, or `all` of them weighted by Q(m)."""


@dataclass(frozen=True)
class BayesSettings:
    """These settings give the priors for `training.criterion=bayes`.

    The more data a prior counts as, the closer the estimates stay to it.
    """

    mean_frames: float = number(2.0, minimum=1e-6, maximum=1e6)
    """The prior of a Gaussian's mean counts as this many frames."""

    variance_frames: float = number(15.0, minimum=1e-6, maximum=1e6)
    """The prior of a Gaussian's variance counts as this many frames."""

    weight_count: float = number(1.0, minimum=1, maximum=1e6)
    """The Dirichlet prior gives this count to each mixture weight, and to the weight of each space
    of a multi-space stream."""

    segments: float = number(3.0, minimum=1e-6, maximum=1e6)
    """The prior of a duration or of a transition counts as this many segments."""

    decoding: str = choice("predictive", among=("predictive", "expected"))
    """Recognition scores by the `predictive` distribution, which is a Student t, or by the
    `expected` log likelihood."""


@dataclass(frozen=True)
class TransformSettings:
    """These settings turn on linear transforms of the features: LDA, MLLT and fMLLR."""

    splice: int = number(0, minimum=0, maximum=10)
    """LDA and MLLT project each frame's cepstra together with those of this many frames on each
    side. With 0, the model uses deltas instead."""

    speakers: bool = False
    """If true, training is speaker-adaptive, and recognition estimates an fMLLR transform for each
    speaker before its final pass."""

    prior_frames: float = number(200.0, minimum=1, maximum=1e9)
    """A prior that counts as this many frames holds each speaker's transform near the identity. A
    larger value adapts more cautiously."""

    passes: int = number(1, minimum=1, maximum=5)
    """A speaker is recognized and adapted to this many times before the final pass."""


@dataclass(frozen=True)
class NeuralSettings:
    """These settings govern the [time-delay network](training.md#the-neural-network).

    It scores the same tied states as the Gaussians, and the two scores are mixed.
    """

    epochs: int = number(0, minimum=0, maximum=1000)
    """The network is trained for this many epochs. With 0, the model has no network."""

    min_hours: float = number(0.0, minimum=0)
    """If the preset's epochs would add up to fewer hours of speech than this, their number is
    raised, to at most 40."""

    max_hours: float = number(80.0, minimum=0.01)
    """If the preset's epochs would add up to more hours of speech than this, their number is
    lowered. On a corpus of several hours, a larger value takes longer and gives fewer errors."""

    inputs: str = choice("spectrum", among=("spectrum", "all"))
    """The network reads the features of the first stream (`spectrum`), or `all` features. Those
    include pitch, and the cepstra beside an encoder."""

    blocks: int = number(5, minimum=1, maximum=20)
    """The network has this many residual blocks. Each lets it see three more frames on either
    side."""

    width: int = number(192, minimum=64, maximum=1024)
    """The network has this many units between its blocks, rounded up to a multiple of 64. Inside a
    block there are twice as many."""

    learning_rate: float = number(0.004, minimum=1e-6, maximum=0.1)
    """The learning rate reaches this value at the peak of its schedule."""

    weight_decay: float = number(0.15, minimum=0, maximum=5)
    """At each step, the weights decay by this multiple of the learning rate."""

    perturbation: float = number(1.0, minimum=0, maximum=4)
    """This scales how strongly the network's inputs are stretched, distorted and masked in
    training."""

    mmi_share: float = number(0.4, minimum=0, maximum=1)
    """This last share of the network's training uses lattice-free MMI, where the earlier part uses
    cross-entropy."""

    weight: float = number(0.7, minimum=0, maximum=1)
    """The network gives this share of a state's score, and the Gaussians give the rest. At 1, the
    Gaussians that it replaces are not computed."""

    replaces: str = choice("spectrum", among=("spectrum", "all"))
    """The network takes its share from the streams of the `spectrum`, or from `all` streams,
    including pitch. Models of format version 1 do the latter."""


@dataclass(frozen=True)
class SearchSettings:
    """These settings govern the beam search for words.

    A model has [a second set for phones](phones.md#the-n-gram-and-the-weights). Training tunes the
    weights and the penalties, starting from the values given here.
    """

    beam: float = number(180.0, minimum=0.001)
    """A path is pruned once it falls this far below the best one, in log likelihood. A wider beam
    makes fewer search errors, and takes longer."""

    max_active: int = number(5000, minimum=1, maximum=10**8)
    """At most about this many HSMM states stay active in a frame. A larger number makes fewer
    search errors, and takes longer."""

    duration_weight: float = number(5.0, minimum=0, maximum=1000)
    """The log probability of each state's duration is multiplied by this weight, w."""

    lm_weight: float = number(10.0, minimum=0, maximum=1000)
    """The language model's log probabilities are multiplied by this weight, α."""

    insertion_penalty: float = number(0.0, minimum=-10000, maximum=10000)
    """This is subtracted from a path's score for each word. A larger penalty gives fewer words."""

    new_word_penalty: float = number(0.0, minimum=-10000, maximum=10000)
    """This is subtracted from a path's score for each new word that is spelled out, on top of the
    insertion penalty. With 10000, no words are spelled out."""

    phone_duration_weight: float = number(7.0, minimum=0, maximum=1000)
    """When the lattice is rescored, the scores of whole phones' durations are multiplied by this
    weight."""

    lattice_beam: float = number(100.0, minimum=0.01, maximum=1e5)
    """The [lattice](lattices.md) keeps the paths that lie no further than this below the best one,
    in log likelihood."""

    minimum_risk: bool = False
    """If true, recognition chooses the words with the
    [fewest expected errors](lattices.md#minimum-risk) instead of the best path."""

    rejection: float = number(0.5, minimum=0, maximum=1)
    """Under a grammar, a result is rejected if its confidence is below this threshold. With 0,
    every result is accepted."""

    rescore: int = number(0, minimum=0, maximum=10000)
    """If this is not 0, a first pass with the matching HMM finds this many hypotheses, and the
    durations only choose among them. This is the N-best baseline of Oura et al., and has nothing
    to do with the rescoring of lattices."""

    first_pass_lm_weight: float = number(10.0, minimum=0, maximum=1000)
    """The first pass of `search.rescore` uses this language model weight."""

    first_pass_penalty: float = number(0.0, minimum=-10000, maximum=10000)
    """The first pass of `search.rescore` uses this insertion penalty."""


@dataclass(frozen=True)
class Settings:
    """All settings, in sections. A setting's key has the form `section.name`."""

    features: FeatureSettings = FeatureSettings()
    encoder: EncoderSettings = EncoderSettings()
    finetuning: FinetuningSettings = FinetuningSettings()
    lexicon: LexiconSettings = LexiconSettings()
    model: ModelSettings = ModelSettings()
    duration: DurationSettings = DurationSettings()
    tree: TreeSettings = TreeSettings()
    mixture: MixtureSettings = MixtureSettings()
    training: TrainingSettings = TrainingSettings()
    augmentation: AugmentationSettings = AugmentationSettings()
    annealing: AnnealingSettings = AnnealingSettings()
    bayes: BayesSettings = BayesSettings()
    transform: TransformSettings = TransformSettings()
    neural: NeuralSettings = NeuralSettings()
    search: SearchSettings = SearchSettings()

    @property
    def weighs_durations(self) -> bool:
        """Whether durations have a tuned weight. A textbook HMM's transitions keep weight 1."""
        return self.duration.family != "geometric" or self.training.tune_transitions

    @property
    def cross_validates(self) -> bool:
        """Whether trees are grown by cross-validation instead of the MDL criterion."""
        return self.tree.criterion == "cv"

    @property
    def models_phone_durations(self) -> bool:
        """Whether training fits a model of whole phones' durations."""
        return self.duration.phones and self.duration.family != "geometric"

    @property
    def versions(self) -> int:
        """The number of versions of each recording that the Gaussians are trained on."""
        return len(self.training.speeds) + self.augmentation.copies

    def flat(self) -> dict[str, Any]:
        """Return every setting's value by its dotted key."""
        return dict(flatten(dataclasses.asdict(self)))

    def updated(self, changes: Mapping[str, Any]) -> Settings:
        """Return a copy with some settings changed.

        Keys may be dotted or nested, and values may be typed or text. So `{"search.beam": 200}`
        and `{"search": {"beam": "200"}}` mean the same.

        Raises:
            HsmmasrError: If a key is unknown, or a setting does not accept its value.
        """
        valid_keys = self.flat().keys()
        settings = self
        for key, value in flatten(changes):
            if key not in valid_keys:
                raise _unknown_setting_error(key, valid_keys)

            section_name, name = key.split(".")
            section = getattr(settings, section_name)
            parsed = parse_value(key, value, section.__dataclass_fields__[name])
            section = dataclasses.replace(section, **{name: parsed})
            settings = dataclasses.replace(settings, **{section_name: section})
        return settings


def _unknown_setting_error(key: str, valid_keys: Collection[str]) -> HsmmasrError:
    message = f"unknown setting '{key}'"
    suggestions = difflib.get_close_matches(key, valid_keys, n=1)
    if suggestions:
        message += f"; did you mean '{suggestions[0]}'?"
    return HsmmasrError(message)
