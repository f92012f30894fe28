"""The trusted core: what is signed, and every rule that it must obey. No I/O and no clock.

A reviewer of soundness can stop at this folder. docs/spec/formats.md numbers the same rules.
"""
