"""The running monitor: asyncio wiring, HTTP API, login and notifications."""
