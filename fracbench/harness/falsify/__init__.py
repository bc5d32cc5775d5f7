"""Falsification: a search with Hypothesis for a solution outside a tube.

`campaign` plans rounds, `search` runs one, `systems` and `probes` hold the strategies, `judge`
compares a tube with an `oracle`, and `shrink` and `record` turn a finding into a case file.
"""
