"""ZeroMQ on an asyncio loop. Every socket is encrypted and authenticated with CURVE."""
