"""What is estimated of a speaker: means, fMLLR, MAP and speaking rate. Training and recognition both use it."""
