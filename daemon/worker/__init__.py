"""Owning shards: membership, recovery, the loops, and the two clocks."""
