"""Terrain as graph problems: layers in, layers out.

Nothing here opens a file or reads an option. A module that runs tasks declares their memory as
`NEEDS`, which the jobs add up.
"""
