"""Depressions within depressions, and the rain that fills them (Barnes, Callaghan and Wickert)."""
