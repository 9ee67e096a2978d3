"""H∘C∘L∘G for a large n-gram model, written out directly, in seconds and without OpenFst.

`trees` builds L∘G as prefix trees of pronunciations. The kernel in `expansion` composes H∘C with
them. `builder` runs the two, and makes a `Graph` of the result.
"""

# The back-off target of a node of L∘G that cannot back off.
NO_BACKOFF = -1
