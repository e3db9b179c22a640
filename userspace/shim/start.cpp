// The preloaded shim's entry point.
