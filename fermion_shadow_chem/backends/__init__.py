"""Settings → bits: the compiled simulator, any ``cirq.Sampler``, a cluster."""
