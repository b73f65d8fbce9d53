"""Floods from a level or by stage, and the wet areas that any water makes."""
