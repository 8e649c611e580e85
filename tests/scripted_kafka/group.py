"""One consumer group, after Kafka's `GroupCoordinator`. Each method gives the fields of its response."""

import asyncio
from itertools import count

_ILLEGAL_GENERATION, _UNKNOWN_MEMBER, _REBALANCING = 22, 25, 27


class Group:
    def __init__(self):
        self._generation, self._numbers = 0, count()
        self._expiries = {}  # by member
        self._joining = {}  # during a rebalance, by member, its protocol and metadata
        self._is_rebalancing = False
        self._members, self._assignments = {}, None

    def _touch(self, member):
        """True if it is a member. Others whose session has run out are removed."""
        now = asyncio.get_running_loop().time()
        for each, (seconds, seen) in list(self._expiries.items()):
            if each == member:
                self._expiries[each] = seconds, now
            elif now > seen + seconds:
                self.leave(each)
        return member in self._expiries

    def _error(self, request):
        if not self._touch(request.member_id):
            return _UNKNOWN_MEMBER
        return (
            _REBALANCING if self._is_rebalancing else _ILLEGAL_GENERATION * (request.generation_id != self._generation)
        )

    async def join(self, request):
        if request.member_id and not self._touch(request.member_id):
            return _UNKNOWN_MEMBER, -1, "", "", "", []
        member, generation = request.member_id or f"member-{next(self._numbers)}", self._generation
        self._expiries[member] = request.session_timeout / 1000, asyncio.get_running_loop().time()
        self._joining[member], self._is_rebalancing = request.group_protocols[0], True
        while self._generation == generation and self._touch(member):
            if self._joining.keys() >= self._expiries.keys():
                self._members, self._joining, self._assignments = self._joining, {}, None
                self._generation, self._is_rebalancing = generation + 1, False
            else:
                await asyncio.sleep(0.02)
        if member not in self._members:
            return _UNKNOWN_MEMBER, -1, "", "", "", []
        leader = min(self._members)
        members = [(name, data) for name, (_, data) in self._members.items() if member == leader]
        return 0, self._generation, self._members[leader][0], leader, member, members

    async def sync(self, request):
        while not (error := self._error(request)):
            if request.member_id == min(self._members):
                self._assignments = dict(request.group_assignment)
            if self._assignments is not None:
                return 0, self._assignments.get(request.member_id, b"")
            await asyncio.sleep(0.02)
        return error, b""

    def heartbeat(self, request):
        return (self._error(request),)

    def leave(self, member):
        self._joining.pop(member, None)
        self._is_rebalancing |= self._expiries.pop(member, None) is not None
        return (0,)
