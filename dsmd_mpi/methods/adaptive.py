"""Mirror descent with an adaptive step size, and a dual that cancels each agent's local bias."""

import math
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.epochs import FIRST_EPOCH
from dsmd_mpi.core.state import Axis, declared
from dsmd_mpi.kernels.steps import accumulate, lengths, positive_or, ratio
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs

#: v always gains 1e-12·‖y‖², so that ηy cannot grow until w is lost in rounding.
LEAST_SHARE = 1e-12
#: Stands for the infinite step size of an agent that has seen only zero gradients.
ENDLESS = 1e200
#: Average over 3 past epochs and the current one, which is at least 7/8 of the run.
KEPT_EPOCHS = 3
#: After an epoch, cut ρ to 6 times the distance moved in it, but by a factor of 100 at most.
REACH, DEEPEST_CUT = 6.0, 1e-2
#: Noise dominates if the first 12 gradients have ‖mean‖² below 0.3 of their mean ‖g‖².
FIRST_ROUNDS, FAINT = 12, 0.3
#: ρ then grows 10-fold per drifting epoch; on a bounded set 1000-fold, up to 0.3 of the radius.
GROWTH, BOUNDED_GROWTH, RADIUS_SHARE = 10.0, 1e3, 0.3
#: An epoch drifts if w moves over 0.3 of both its distance from the start and ρ/√m.
ADRIFT = 0.3
#: After an epoch keep at least 1e-4 of v, so that the step size grows at most 100-fold.
DEEPEST_FORGETTING = 1e-4
#: The dual step size. On a contact trace, one update of u acts uncorrected until the next contact,
#: so the usual 0.5 would overshoot and diverge.
GAIN, TRACE_GAIN = 0.5, 0.125


class Adaptive(Method):
    """With θ = ∇Φ(w), y = g + u, ζ(η) the step from θ along −ηy, and |θ − θ′| = √⟨w − w′, θ − θ′⟩:

        ρ = max(ρ, |θ − θ_1|);   v ← v + |θ − ζ(η)|²/η²   with the last η
        η = ρ/√v;                u ← u − Σ_j P_ij (ζ_j − ζ_i) / (2·max(η_i, η_j))
        ζ(η), v and ρ are mixed

    The step is proportional to ρ, an estimate of the distance to the optimum, as in DoG
    ([Ivgi, Hinder and Carmon, 2023](https://arxiv.org/abs/2302.12022)). After each epoch that
    estimate shrinks if the iterates have slowed down, and grows if the gradients are mostly noise.

    Near a vertex of the simplex every entropic step looks short, so noise could carry w deep into
    a corner and leave it there. Under noise, v therefore also counts the step's length from the
    set's centre, and ρ never shrinks.

    The estimate is the mean of w over this epoch and the three before: at least the last 7/8.
    """

    name = "adaptive"
    label = "Adaptive"
    tunes_itself = True
    advice = MappingProxyType(dict.fromkeys(("oracle", "masked"), "with no step and no sigma_f"))
    needs = Needs(
        sigma=False,
        dual_map=True,
        step_rule=False,
        two_way_links=True,
        prompt_links=True,
        flows=True,
        fixed_agents=True,
    )
    state = declared(
        "theta first first_theta before before_theta u rho v v_before last_eta total earlier "
        "early_g early_energy",
        common="length ends_at",
        origin=Axis.UNSAVED,
        _centre=Axis.UNSAVED,
    )
    extra_numbers = 3
    warm = "u", "rho", "last_eta"

    def start(self) -> None:
        mirror, domain = self.setting.mirror, self.setting.domain
        self.first = self.before = self.w
        self.theta = self.first_theta = self.before_theta = mirror.to_dual(domain, self.w)
        self.origin = self.w[:1].copy(), self.theta[:1].copy()
        self._centre = self._find_centre()
        self.rho = mirror.first_distance(domain, self.w)
        if self.setting.mean_start is not None:
            # With a shorter step, the dual would read the starts' spread as a huge bias.
            mean = np.broadcast_to(self.setting.mean_start, self.w.shape).copy()
            apart = lengths(self.w, mean, self.theta, mirror.to_dual(domain, mean))
            self.rho = np.maximum(self.rho, apart)
        self.v, self.v_before, self.last_eta, self.early_energy = np.zeros((4, *self.rho.shape))
        self.u, self.total, self.early_g = (np.zeros_like(self.w) for _ in range(3))
        self.earlier = np.zeros((*self.w.shape, KEPT_EPOCHS))
        self.length = self.ends_at = FIRST_EPOCH

    def _find_centre(self) -> tuple[Array, Array] | None:
        """w and θ at the set's centre, where noise could trap w in a corner."""
        mirror, domain, dim = self.setting.mirror, self.setting.domain, self.w.shape[-1]
        if not (self.setting.noisy and mirror.steep and mirror.span(domain, dim) < math.inf):
            return None
        w = np.broadcast_to(mirror.start(domain, dim), self.w.shape).copy()
        return w, mirror.to_dual(domain, w)

    def _squared_slope(self, w: Array, theta: Array, y: Array, eta: Array) -> Array:
        zeta, z = self.setting.mirror.dual_step(self.setting.domain, theta, y, eta)
        slope = ratio(lengths(w, z, theta, zeta), eta)
        return slope * slope

    def resumed(self, saved: Collection[str]) -> None:
        if "theta" not in saved:  # checkpoints of format 2 are Euclidean
            self.theta, self.first_theta, self.before_theta = self.w, self.first, self.before

    def take_over(self, carried: Mapping[str, Array]) -> None:
        """The step is kept. ρ may have shrunk to nothing, and must be able to grow again."""
        self.u, self.last_eta = carried["u"], carried["last_eta"]
        self.rho = np.maximum(self.rho, carried["rho"])
        self.v = ratio(self.rho, self.last_eta) ** 2

    def send(self, g: Array, t: int) -> Sequence[Array]:
        mirror, domain, theta = self.setting.mirror, self.setting.domain, self.theta
        accumulate(self.total, self.w, 1)
        if t <= FIRST_ROUNDS:
            self.early_g = self.early_g + g
            self.early_energy = self.early_energy + lengths(g, None, g, None) ** 2
        y = g + self.u
        size = mirror.dual_norm(domain, y)
        longest = mirror.longest_step(domain, self.w, y)
        self.rho = np.maximum(self.rho, lengths(self.w, self.first, theta, self.first_theta))
        eta = np.fmin(positive_or(self.last_eta, ratio(self.rho, size)), longest)
        self.v = self.v + self._squared_slope(self.w, theta, y, eta)
        if self._centre is not None:
            self.v = self.v + self._squared_slope(*self._centre, y, eta)
        accumulate(self.v, size * size, LEAST_SHARE)
        self.last_eta = eta = np.fmin(ratio(self.rho, np.sqrt(self.v)), longest)
        # Mix only v − v_before, or a neighbour's old v would count as new and never be forgotten.
        numbers = positive_or(eta, ENDLESS), self.v - self.v_before, self.rho
        return mirror.dual_step(domain, theta, y, eta)[0], np.concatenate(numbers, -1)

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        zeta, numbers, flows = mixed
        self.theta, self.w = self.setting.mirror.mixed(self.setting.domain, zeta)
        self.v, self.rho = self.v_before + numbers[..., 1:2], numbers[..., 2:]
        accumulate(self.u, flows, -TRACE_GAIN if self.setting.is_bursty else -GAIN)
        if t == self.ends_at:
            self.earlier = np.concatenate([self.earlier[..., 1:], self.total[..., None]], axis=-1)
            self.total.fill(0.0)
            self.length *= 2
            self.ends_at += self.length
            self._review(t)

    def _review(self, t: int) -> None:
        # One huge gradient must not freeze the run, nor a mask that u has since cancelled.
        forgets = self.setting.mirror.steep or self.setting.is_masked
        if forgets:
            self.v = np.maximum(self.v - self.v_before, DEEPEST_FORGETTING * self.v)
        if self._centre is None:
            self._rescale(t)
        if forgets:
            self.v_before = self.v

    def _rescale(self, t: int) -> None:
        way = lengths(self.w, self.before, self.theta, self.before_theta)
        share = ratio(REACH * way, self.rho)
        share = np.where(share > 0, np.clip(share, DEEPEST_CUT, 1.0), 1.0)
        if self.setting.noisy and t >= FIRST_ROUNDS:
            share = np.where(self._raise_if_adrift(way), 1.0, share)
        self.first_theta = self.theta + share * (self.first_theta - self.theta)
        self.first = self.setting.mirror.mixed(self.setting.domain, self.first_theta)[1]
        self.rho, self.v = share * self.rho, share**2 * self.v
        self.before, self.before_theta = self.w, self.theta

    def _raise_if_adrift(self, way: Array) -> np.ndarray:
        setting, (w, theta) = self.setting, self.origin
        mean_pull = lengths(self.early_g, None, self.early_g, None)
        faint = mean_pull**2 < FAINT * FIRST_ROUNDS * self.early_energy
        walk = self.rho / math.sqrt(setting.agents)
        whole_way = lengths(self.w - w, None, self.theta - theta, None)
        adrift = faint & (way > ADRIFT * np.maximum(whole_way, walk))
        radius = math.sqrt(2 * setting.mirror.span(setting.domain, self.w.shape[-1]))
        growth = BOUNDED_GROWTH if radius < math.inf else GROWTH
        raised = np.clip(RADIUS_SHARE * radius, self.rho, growth * self.rho)
        self.rho = np.where(adrift, raised, self.rho)
        return adrift

    def estimate(self, t: int) -> Array:
        """With a steep mirror map and no noise, early iterates only hurt: keep one past epoch."""
        kept = 1 if self.setting.mirror.steep and not self.setting.noisy else KEPT_EPOCHS
        forgotten = max(0, (self.length >> kept) - FIRST_EPOCH)
        earlier = sum(self.earlier[..., k] for k in range(-kept, 0))  # faster than a short axis
        return (self.total + earlier) / (t - forgotten)

    def rivals(self) -> Sequence[Array]:
        return (self.w,)
