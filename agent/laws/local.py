"""The laws that need no communication: no control, LC and ELC."""

from agent.laws.site import Law, Site


async def feed_own_load(site: Site) -> None:
    """ELC, which under reactive control is LC."""
    await site.inject((await site.measure()).load_va)


class LocalLaw(Law):
    communicates = False
    per_phase = True


class NoControl(LocalLaw):
    name = "none"
    acts = False


class LocalControl(LocalLaw):
    """Supply the reactive power of the load at the same node."""

    name = "lc"
    controls = ("q", "pq")

    async def step(self) -> None:
        load_va = (await self.site.measure()).load_va
        await self.site.inject(complex(self.site.idle_va.real, load_va.imag))


class ExtendedLocalControl(LocalLaw):
    """Supply the whole of the load at the same node."""

    name = "elc"

    async def step(self) -> None:
        await feed_own_load(self.site)
