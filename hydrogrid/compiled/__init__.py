"""How kernels are built and cached, and the small pieces that many of them share."""
