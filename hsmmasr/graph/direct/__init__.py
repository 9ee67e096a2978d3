"""H∘C∘L∘G for a large n-gram model, written out directly, in seconds and without OpenFst."""
