"""The client's methods, by subject. Each is written once, as a coroutine, and serves both clients."""
