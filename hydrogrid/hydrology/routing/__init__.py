"""Where water goes: D8, flats, D-infinity, MFD and accumulation."""
