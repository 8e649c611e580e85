"""A real Redis behind a connection that crashes the worker and loses replies."""

from collections import Counter

from daemon.store.connection import Store


class Crash(BaseException):
    """The process is gone. Nothing in the product may catch this."""


class FaultyStore(Store):
    """Every script that reaches Redis is a step. So is each side of a publication.

    `client` is a blocking one. It costs less, and leaves the event loop no say in the order of things.
    """

    def __init__(self, client, random, crash_at, chance):
        super().__init__(client)
        self.random, self.crash_at, self.chance = random, crash_at, chance
        self.steps, self.seen = 0, Counter()

    def step(self, name):
        self.steps += 1
        if self.steps == self.crash_at or self.random.random() < self.chance:
            self.seen[f"crash {name}"] += 1
            raise Crash

    async def call(self, command):
        return await command(self)

    async def execute_command(self, *arguments):
        return self.client.execute_command(*arguments)

    async def eval(self, *arguments):
        self.step("before a commit")
        reply = self.client.eval(*arguments)
        self.step("after a commit")
        if self.random.random() < 0.05:
            self.seen["lost reply"] += 1
            reply = self.client.eval(*arguments)
        return reply
