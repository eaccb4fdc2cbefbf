"""The paper's numeric and ranking claims, in its order and in our words.

Each is about one quantity, which is a function of the campaign's means. Unless it says otherwise,
a claim is about 30 nodes, 30% generators and no broken link. CBSC has standard clusters, as in the
paper's comparisons, and workload is apparent power.
"""

from collections.abc import Iterable

from agent.model.ratings import Control
from orchestrator.studies.campaigns.options import Value
from orchestrator.studies.reproduce import experiments
from orchestrator.studies.reproduce.experiments import BROKEN, SHARES, Variant, example_losses_w
from orchestrator.studies.reproduce.results import Means
from orchestrator.studies.reproduce.verdicts import Claim, about, above, at_most, below

NONE, ELC, LC = Variant("none", "pq"), Variant("elc", "pq"), Variant("lc", "q")
CBSC, VBSC = Variant("cbsc", "pq"), Variant("vbsc", "pq")
CBSC_Q, VBSC_Q, DORPF = Variant("cbsc", "q"), Variant("vbsc", "q"), Variant("dorpf", "q")
PRINTED_CBSC = Variant("cbsc-literal", "pq")
DISTRIBUTED_Q = (CBSC_Q, VBSC_Q, DORPF)
STEPS, WORKLOAD = "steps_to_5_percent", "pcc_va"

NO_LOADS = "The paper does not give its loads."
VBSC_ARRIVES = (
    "Here VBSC reaches the optimum, in hundreds of steps, while standard clusters leave loads on "
    "spurs to the PCC. After one round VBSC is behind CBSC, as in the paper, which may have "
    "stopped it early."
)
SOME_SPURS = (
    "The gain depends on how much load lies on spurs, and the paper does not say how its graphs "
    "become trees. Uniform spanning trees have many spurs."
)
CUT_OFF_DORPF = (
    "A cut-off ring here exchanges with the PCC's nominal voltage, which is exact, so DORPF and "
    "VBSC settle at the same point. The paper does not print its DORPF or say what it does then."
)


def local(variant: Variant) -> Variant:
    """ELC under the same control mode. Under reactive control that is LC."""
    return ELC if variant.control == "pq" else LC


def saved(m: Means, variant: Variant, metric: str = "loss_w", **at: Value) -> float:
    """Against no control, which is the same at every share of generators and of broken links."""
    return m(NONE, metric) - m(variant, metric, **at)


def beyond_local(m: Means, variant: Variant, metric: str = "loss_w", **at: Value) -> float:
    return m(local(variant), metric, **at) - m(variant, metric, **at)


def worst_against_local(
    m: Means, variants: Iterable[Variant], metric: str, broken: Iterable[float]
) -> float:
    """The highest ratio to local control, over some laws and shares of broken links."""
    places = [(variant, share) for share in broken for variant in variants]
    return max(
        m(v, metric, broken_links=b) / m(local(v), metric, broken_links=b) for v, b in places
    )


def gain_kept(m: Means, variant: Variant, metric: str, broken: float) -> float:
    """How much of a law's gain over local control is left when links break."""
    return beyond_local(m, variant, metric, broken_links=broken) / beyond_local(m, variant, metric)


def dorpf_excess_percent(m: Means, *, lowest_pu: float = 0.0) -> float:
    """DORPF's largest loss above VBSC's, at impedances that keep the voltage above `lowest_pu`."""
    short: dict[str, Value] = {"nodes": experiments.SHORT_NODES, "load_model": "impedance"}
    places = [short | {"impedance_scale": scale} for scale in experiments.SCALES]
    sound = [at for at in places if m(DORPF, "min_voltage_pu", **at) >= lowest_pu]
    ratios = [m(DORPF, "loss_w", **at) / m(VBSC_Q, "loss_w", **at) for at in sound]
    return 100 * (max(ratios, default=float("nan")) - 1)


def ec_gain_percent(control: Control, metric: str, m: Means, **at: Value) -> float:
    """The share of the PCC's workload under standard clusters that enhanced clustering saves."""
    enhanced, standard = (m(Variant(name, control), metric, **at) for name in ("cbsc-ec", "cbsc"))
    return 100 * (1 - enhanced / standard)


CLAIMS = (
    Claim(
        "Abstract",
        "Some configurations converge in five to ten steps",
        "CBSC's steps to within 5%",
        lambda m: m(CBSC, STEPS),
        at_most(10),
    ),
    Claim(
        "Abstract",
        "30% generators roughly halve the demand at the PCC",
        "workload, CBSC / no control",
        lambda m: m(CBSC, WORKLOAD) / m(NONE, WORKLOAD),
        about(0.5),
        SOME_SPURS,
    ),
    Claim(
        "III-B",
        "Each generator needs to run CBSC only once",
        "rounds in which a setpoint moves",
        lambda m: m(CBSC, "rounds") - 1,
        at_most(1),
    ),
    Claim(
        "III-B",
        "The printed CBSC formula minimises the loss",
        "loss, CBSC as printed / optimum",
        lambda m: m(PRINTED_CBSC) / m(PRINTED_CBSC, "optimal_loss_w"),
        about(1),
        "The formula feeds a load once for each cluster that holds it, so loads at junctions are "
        "fed several times. Every other row uses `cbsc`, which divides by that count.",
    ),
    Claim(
        "IV",
        "Enhanced clustering (EC) lowers the loss on the example grid",
        "loss, EC / standard",
        lambda m: example_losses_w("cbsc-ec")[-1] / example_losses_w("cbsc")[-1],
        below(1),
    ),
    Claim(
        "VII-A",
        "CBSC and VBSC both end below ELC",
        "the higher loss / ELC's",
        lambda m: worst_against_local(m, (CBSC, VBSC), "loss_w", [0.0]),
        below(1),
    ),
    Claim(
        "VII-A",
        "ELC saves over 7 kW of loss",
        "ELC's saving, kW",
        lambda m: saved(m, ELC) / 1e3,
        None,
        NO_LOADS,
    ),
    Claim(
        "VII-A",
        "CBSC saves 2 kW more than ELC's 7",
        "further saving / ELC's saving",
        lambda m: beyond_local(m, CBSC) / saved(m, ELC),
        about(2 / 7),
        "ELC removes 30% of the current and so half of the loss, which leaves the other half to "
        "gain. The paper gives neither its loads nor its starting loss.",
    ),
    Claim(
        "VII-A",
        "VBSC saves 1 kW more than ELC's 7",
        "further saving / ELC's saving",
        lambda m: beyond_local(m, VBSC) / saved(m, ELC),
        about(1 / 7),
        VBSC_ARRIVES,
    ),
    Claim(
        "VII-A",
        "VBSC converges more slowly than CBSC",
        "steps to within 5%, VBSC / CBSC",
        lambda m: m(VBSC, STEPS) / m(CBSC, STEPS),
        above(1),
    ),
    Claim(
        "VII-A",
        "LC saves 1.75 kW to ELC's 7",
        "LC's saving / ELC's saving",
        lambda m: saved(m, LC) / saved(m, ELC),
        about(1.75 / 7),
        "This ratio follows from the loads' power factor, which the paper does not give.",
    ),
    Claim(
        "VII-A",
        "With reactive control, communication saves up to 0.5 kW beyond LC's 1.75",
        "best further saving / LC's saving",
        lambda m: max(beyond_local(m, law) for law in DISTRIBUTED_Q) / saved(m, LC),
        about(0.5 / 1.75),
        "VBSC and DORPF reach the optimum here, and local control removes only about half of "
        "the loss that can be removed.",
    ),
    Claim(
        "VII-A",
        "CBSC ends with the lowest loss",
        "loss, CBSC / VBSC",
        lambda m: m(CBSC) / m(VBSC),
        at_most(1),
        VBSC_ARRIVES,
    ),
    Claim(
        "VII-B",
        "With 10% generators, the distributed laws are comparable to LC",
        "the highest loss / LC's, reactive control",
        lambda m: max(m(law, dg_share=0.1) for law in DISTRIBUTED_Q) / m(LC, dg_share=0.1),
        about(1),
    ),
    Claim(
        "VII-B",
        "With 70% generators, reactive control brings the loss close to zero",
        "the highest loss / no control",
        lambda m: max(m(law, dg_share=0.7) for law in DISTRIBUTED_Q) / m(NONE),
        at_most(0.05),
        "Reactive control cannot remove the loss of the active current. The paper's generators "
        "probably also feed their own active load; the next row allows active power.",
    ),
    Claim(
        "VII-B",
        "The same, read as active and reactive control",
        "the higher loss of CBSC and VBSC / no control",
        lambda m: max(m(law, dg_share=0.7) for law in (CBSC, VBSC)) / m(NONE),
        at_most(0.05),
        SOME_SPURS,
    ),
    Claim(
        "VII-B",
        "CBSC is the fastest at every share of generators",
        "the highest ratio of its steps to the best rival's, reactive control",
        lambda m: max(
            m(CBSC_Q, STEPS, dg_share=s) / min(m(v, STEPS, dg_share=s) for v in (VBSC_Q, DORPF))
            for s in SHARES
        ),
        at_most(1),
        "A DORPF step here is an exchange with every neighbour, and each moves both ends, so one "
        "step does the work of several. A CBSC step moves one generator.",
    ),
    Claim(
        "VII-B",
        "CBSC never needs more than 20 steps",
        "the most steps at any share, reactive control",
        lambda m: max(m(CBSC_Q, STEPS, dg_share=s) for s in SHARES),
        at_most(20),
        "CBSC takes one step for each generator, and there are up to 28.",
    ),
    Claim(
        "VII-B",
        "CBSC's steps depend only weakly on the share of generators",
        "steps at 95% / at 10%, reactive control",
        lambda m: m(CBSC_Q, STEPS, dg_share=0.95) / m(CBSC_Q, STEPS, dg_share=0.1),
        at_most(2),
        "A step is one generator's action, so the steps grow with the generators. Counted in "
        "rounds, CBSC takes one at every share.",
    ),
    Claim(
        "VII-B",
        "DORPF converges faster than VBSC",
        "the highest ratio of their steps at any share",
        lambda m: max(m(DORPF, STEPS, dg_share=s) / m(VBSC_Q, STEPS, dg_share=s) for s in SHARES),
        below(1),
    ),
    Claim(
        "VII-B",
        "As impedance grows, DORPF loses up to 25% more than VBSC",
        "the largest excess, %, constant-impedance loads",
        dorpf_excess_percent,
        about(25),
        "The gap has the paper's sign and grows with impedance, but stays small up to ten times "
        "the paper's value. With constant-current loads there is none. Our DORPF uses measured "
        "phasors; the paper does not print its own.",
    ),
    Claim(
        "VII-B",
        "DORPF serves while voltage drops stay within 3%",
        "the largest excess over VBSC at such impedances, %",
        lambda m: dorpf_excess_percent(m, lowest_pu=0.97),
        at_most(5),
    ),
    Claim(
        "VII-C",
        "CBSC and VBSC stay below ELC with up to 50% of the links broken",
        "the highest loss / ELC's",
        lambda m: worst_against_local(m, (CBSC, VBSC), "loss_w", [b for b in BROKEN if b <= 0.5]),
        below(1),
    ),
    Claim(
        "VII-C",
        "Above 25% broken links, DORPF is worse than local control",
        "its lowest loss / LC's, from 30% on",
        lambda m: min(m(DORPF, broken_links=b) / m(LC) for b in BROKEN if b > 0.25),
        above(1),
        CUT_OFF_DORPF,
    ),
    Claim(
        "VII-C",
        "VBSC is considerably more resilient than DORPF",
        "gain over LC kept at 50% broken, VBSC / DORPF",
        lambda m: gain_kept(m, VBSC_Q, "loss_w", 0.5) / gain_kept(m, DORPF, "loss_w", 0.5),
        above(1.25),
        CUT_OFF_DORPF,
    ),
    Claim(
        "VII-D",
        "LC takes at least 40 kW off the PCC, and ELC 60",
        "workload saved, LC / ELC, at 10% generators",
        lambda m: saved(m, LC, WORKLOAD, dg_share=0.1) / saved(m, ELC, WORKLOAD, dg_share=0.1),
        about(40 / 60),
        "At our power factors, reactive power is a small part of the apparent power. The paper "
        "defines neither its loads nor its workload.",
    ),
    Claim(
        "VII-D",
        "Communication takes up to 15 kW more off the PCC than ELC",
        "CBSC's largest further saving, kW",
        lambda m: max(beyond_local(m, CBSC, "pcc_w", dg_share=s) for s in SHARES) / 1e3,
        None,
        NO_LOADS,
    ),
    Claim(
        "VII-D",
        "Communication pays most with 10% to 50% generators",
        "CBSC's largest further saving of workload, above 50% / up to 50%",
        lambda m: (
            max(beyond_local(m, CBSC, WORKLOAD, dg_share=s) for s in SHARES if s > 0.5)
            / max(beyond_local(m, CBSC, WORKLOAD, dg_share=s) for s in SHARES if s <= 0.5)
        ),
        below(1),
    ),
    Claim(
        "VII-D",
        "With 10% to 50% broken links, CBSC and VBSC relieve the PCC more than ELC",
        "the highest workload / ELC's",
        lambda m: worst_against_local(m, (CBSC, VBSC), WORKLOAD, [0.1, 0.3, 0.5]),
        below(1),
    ),
    Claim(
        "VII-D",
        "Above 50% broken links, CBSC's gain over ELC is modest",
        "share of its gain in workload kept at 70%",
        lambda m: gain_kept(m, CBSC, WORKLOAD, 0.7),
        at_most(0.5),
    ),
    Claim(
        "VII-D",
        "So is VBSC's",
        "share of its gain in workload kept at 70%",
        lambda m: gain_kept(m, VBSC, WORKLOAD, 0.7),
        at_most(0.5),
        "A cut-off ring still steers to the PCC's nominal voltage, which "
        "is exact here, as are its phasors. Only a generator that is alone falls back to ELC.",
    ),
    Claim(
        "VII-E",
        "EC takes 15% off the PCC with 50% generators",
        "reactive workload saved, %, reactive control",
        lambda m: ec_gain_percent("q", "pcc_var", m, dg_share=0.5),
        about(15),
        SOME_SPURS,
    ),
    Claim(
        "VII-E",
        "EC takes 85% off the PCC with 95% generators",
        "reactive workload saved, %, reactive control",
        lambda m: ec_gain_percent("q", "pcc_var", m, dg_share=0.95),
        about(85),
        SOME_SPURS,
    ),
    Claim(
        "VII-E",
        "EC takes 3 to 8 kW off the PCC with 40% to 75% generators",
        "saving at 50%, kvar, reactive control",
        lambda m: (
            m(CBSC_Q, "pcc_var", dg_share=0.5)
            * ec_gain_percent("q", "pcc_var", m, dg_share=0.5)
            / 1e5
        ),
        None,
        NO_LOADS,
    ),
    Claim(
        "VII-E",
        "With 30% generators, standard clustering beats EC by 5%",
        "reactive workload saved by EC, %, reactive control",
        lambda m: ec_gain_percent("q", "pcc_var", m),
        about(-5),
        "With constant-current loads, whatever a generator feeds to a spur comes off the PCC's "
        "current, so EC cannot raise the workload.",
    ),
)
