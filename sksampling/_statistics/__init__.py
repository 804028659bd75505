"""From blocks of training tensors to their moments.

`summary` takes the moments of one block, `moments` merges them, and `passes` and
`stream` do so over a data set or over batches. `gaps` estimates the missing values, and
`statistics` presents the result to the priors and the decoders.

Throughout, n counts tensors and P the entries of one. The *scatter* of some centred
rows F is ``F.T @ F``, and the *examples* are the few tensors that are kept whole.
"""
