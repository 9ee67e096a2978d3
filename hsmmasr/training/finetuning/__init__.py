"""Fine-tuning an encoder's upper layers on the HSMM's alignments.

    epochs     the training loop, which held-out speech stops
    targets    what is learned: tied states by frame, and the symbols of words
    excerpts   the stretches of speech of each epoch
    inputs     their audio, altered at random, as the encoder takes it
    device     what to compute on, and how long that takes
    learner    one step of the optimizer
    encoders   the encoders' forward passes again, in PyTorch
    head       the layers on top, which are thrown away afterwards, and their loss

The last three import PyTorch, so they are imported when fine-tuning begins and not before.
"""
