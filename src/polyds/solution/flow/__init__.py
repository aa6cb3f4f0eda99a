"""Where the flux goes: paths with travel times, and the stream function."""
