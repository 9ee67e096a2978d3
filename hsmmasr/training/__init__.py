"""Training an acoustic model, from a flat start to a finished `Model`.

`startup` prepares the corpus and trains monophones, and `recipe` runs the stages after that. Those
two are the place to start reading. Beneath them are:

    stages        each stage, as a list of steps under a checkpoint
    steps/        the steps, such as one iteration of EM or the growing of trees
    run           what the stages share, and the system that they hand to one another
    estep/        the generalized forward-backward pass
    mstep/        the updates of the parameters
    tying/        the decision trees
    data/         the lexicon, the language model, and the shards of features on disk
    encoder/      a pretrained encoder's outputs, and their projection
    finetuning/   the training of that encoder's upper layers
    neural/       the time-delay network
    durations/    the model of whole phones' durations
"""
