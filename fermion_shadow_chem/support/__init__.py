"""What every layer needs: compiled kernels, memory and threads, Ctrl-C and text files."""
