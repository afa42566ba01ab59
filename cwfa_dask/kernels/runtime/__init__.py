"""What kernels are written with: the JIT, views, vectors, small algebra and threads."""
