"""The prior at places with no record or a short one: kriging from the other stations.

`training.learn_extension` is the way in. It takes the user's `places` and the stations'
`records`, and gives an `extension.Extension`.
"""
