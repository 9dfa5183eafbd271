"""The wrappers, on each kind of environment."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from ebus_gym import InputError, generate_scenario
from ebus_gym.agents import make_agent
from ebus_gym.envs import EVALUATION_SEEDS, Feature, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import correct_fcfs, custom_reward, scale_observation, shape_reward
from tests.support import FULL, TERMINAL, everything, everything_new, quiet, short, timetabled


def day(env, seed, reach=(1, 0.2, 0.4)):
    """Observations, rewards and metrics, under actions that follow from the step's number."""
    observations, rewards, ended = [env.reset(seed=seed)[0]], [], False
    while not ended:
        action = np.sin(np.array([1.3, 2.1, 0.7]) * len(rewards)) * reach
        obs, reward, ended, _, info = env.step(action[-env.action_space.shape[0] :])
        observations.append(obs), rewards.append(reward)
    return observations, np.array(rewards), info["metrics"]


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
@pytest.mark.parametrize("name", ["all", "all new", "rush-hour", "cairns", "generated"])
def test_shaping_changes_a_day_s_sum_alike_for_all_actions(name, env_id):
    special = {"all": everything(), "all new": everything_new(), "generated": generate_scenario(1001)}
    env = shape_reward(gym.make(env_id, scenario=special.get(name, name)))
    days = [day(env, 1000, reach) for reach in ((1, 0.2, 0.4), (0, 0, 0), (1, 1, 1))]
    gaps = [rewards.sum() + metrics["total_cost"] for _, rewards, metrics in days]
    assert gaps == pytest.approx([gaps[0]] * 3, abs=1e-6 * days[2][2]["total_cost"])


def shaped_step(scenario, action, wanted):
    """The shaped reward for `action` at the first decision that is `wanted`, under FCFS until then."""
    env = shape_reward(gym.make(FULL, scenario=scenario))
    obs, fcfs = env.reset(seed=1000)[0], make_agent("fcfs", env)
    while not wanted(obs):
        obs = env.step(fcfs.act(obs))[0]
    return env.step(action(fcfs.act(obs)))[1]


def test_shaping_pays_a_late_departure_from_a_timetable_at_once():
    crowd = [timetabled(name, departures=["06:10"], due_s=[150, 300, 450]) for name in "AB"]
    on_time, late = (shaped_step(quiet(*crowd), lambda a, x=x: a + x, lambda obs: True) for x in (0, [2, 0, 0]))
    assert on_time - late > 0.0025 * 50


def test_shaping_pays_for_charging_while_it_is_cheap_and_not_for_the_night_twice():
    def gain(now, later):
        prices = [{"start": "06:00", "per_kwh": now}, {"start": "06:25", "per_kwh": later}]
        trips = [f"{hour:02d}:05" for hour in range(6, 12)]
        spec = timetabled(departures=trips, kwh=30, battery_kwh=150)
        scenario = quiet(spec, minutes=360, prices=prices, costs={"overnight_per_kwh": 0.01})
        more, less = (shaped_step(scenario, lambda a, x=x: [0, 0, x], lambda obs: obs[2]) for x in (0.4, 0.2))
        return more - less

    assert gain(0.05, 0.3) > 0 > gain(0.3, 0.05)
    _, rewards, metrics = day(shape_reward(gym.make(FULL, scenario="cairns")), 1000, (0, 0, 0))
    assert abs(rewards[-1]) < metrics["overnight_cost"] / 100


def test_the_cost_parts_add_up_to_the_metrics():
    table, seen = everything_new().model_dump(mode="json"), []
    slow = table | {"terminal": table["terminal"] | {"max_hold_s": 3000}}
    env = custom_reward(gym.make(FULL, scenario=slow), lambda costs: seen.append(costs) or -costs.total)
    _, rewards, metrics = day(env, 1000, (1, 1, 1))
    assert rewards == pytest.approx(day(env.unwrapped, 1000, (1, 1, 1))[1])
    parts = type(seen[0])(*np.sum(seen, axis=0))
    assert parts.relief == 0 and np.count_nonzero(parts) == len(parts) - 1
    assert parts.elapsed_s == pytest.approx(9000 - env.reset(seed=1000)[1]["time_s"])
    assert [parts.missed, parts.left_behind, parts.overnight, parts.peak] == pytest.approx(
        [metrics[f"{name}_cost"] for name in ("missed", "left_behind", "overnight", "peak")]
    )
    assert parts.service + parts.missed + parts.left_behind == pytest.approx(metrics["service_cost"])


def wrapped(env):
    return scale_observation(shape_reward(custom_reward(env, lambda c: -2 * c.service - c.energy - c.elapsed_s / 60)))


@pytest.mark.parametrize("kind", ["NextStep", "SameStep", "SB3"])
@pytest.mark.parametrize("observation", ["bus", "fleet"])
def test_each_row_gets_what_a_single_environment_gets_also_across_days(kind, observation):
    options = {"scenario": everything_new(), "observation": observation}
    single, action = wrapped(gym.make(FULL, **options)), np.array([0.2, 0.1, 0.3])
    if kind == "SB3":
        rows = wrapped(EBusVecEnv(2, **options))
        rows.seed(1000), rows.reset()
    else:
        rows = wrapped(gym.make_vec(FULL, 2, autoreset_mode=kind, **options))
        rows.reset(seed=1000)

    def second(obs):
        return {key: x[1] for key, x in obs.items()} if observation == "fleet" else obs[1]

    single.reset(seed=1001)
    days = 0
    while days < 2:
        wanted, reward, ended, _, _ = single.step(action)
        obs, rewards, *_, info = rows.step(np.tile(action, (2, 1)))
        assert rewards[1] == pytest.approx(reward, rel=1e-5, abs=1e-6)
        if ended:
            last = {"SB3": lambda: info[1]["terminal_observation"], "SameStep": lambda: info["final_obs"][1]}  # noqa: B023
            np.testing.assert_equal(last[kind]() if kind in last else second(obs), wanted)
            wanted, days = single.reset()[0], days + 1
            if kind == "NextStep":
                obs, rewards = rows.step(np.tile(action, (2, 1)))[:2]
                assert rewards[1] == 0
        np.testing.assert_equal(second(obs), wanted)


def test_scaled_features_are_standard_and_the_decision_s_stay_readable():
    env = scale_observation(gym.make(FULL))
    raw, fcfs, seen = env.unwrapped, make_agent("fcfs", env.unwrapped), []
    env.reset(seed=1000)
    for _ in range(6000):
        seen.append(env.step(fcfs.act(raw.fleet_observation()))[0])
    assert np.std(seen, axis=0)[[Feature.headway, Feature.due1_time]] == pytest.approx(1, abs=0.5)
    assert set(np.array(seen)[:, :3].ravel()) == {0, 1} and not np.array(seen)[:, Feature.price_now].any()
    both = scale_observation(gym.make(FULL), [short(), short("rush-hour")]).observation_space
    assert both.scale[Feature.price_now] > 0


def energy_only(costs):
    return -costs.energy


WRAPPERS = {
    "shaped": shape_reward,
    "scaled": scale_observation,
    "scaled as others": lambda env: scale_observation(env, [short("rush-hour", minutes=30), short(minutes=30)]),
    "corrected": lambda env: scale_observation(correct_fcfs(env), soft=True),
    "custom": lambda env: custom_reward(env, energy_only),
    "stacked": lambda env: scale_observation(gym.wrappers.Autoreset(shape_reward(custom_reward(env, energy_only)))),
}


def assert_same_steps(one, other):
    np.testing.assert_equal(one.reset(seed=1000), other.reset(seed=1000))
    for _ in range(30):
        action = one.action_space.sample()
        np.testing.assert_equal(one.step(action), other.step(action))


@pytest.mark.filterwarnings("error:.*WARN", "ignore:.*different from the unwrapped")
@pytest.mark.parametrize(
    ("wrapper", "env_id", "observation"),
    [
        (shape_reward, FULL, "bus"),
        (scale_observation, TERMINAL, "bus"),
        (correct_fcfs, FULL, "bus"),
        (WRAPPERS["custom"], TERMINAL, "bus"),
        (wrapped, FULL, "fleet"),
    ],
)
def test_each_wrapper_passes_all_of_gymnasium_s_checker(wrapper, env_id, observation):
    check_env(wrapper(gym.make(env_id, scenario=short(minutes=30), observation=observation)))


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapped_environment_is_made_again_from_its_spec_its_json_and_its_pickle(name):
    env = WRAPPERS[name](gym.make(TERMINAL, scenario=short()))
    specs = env.spec, EnvSpec.from_json(env.spec.to_json()), pickle.loads(pickle.dumps(env.spec))
    for twin in (*map(gym.make, specs), pickle.loads(pickle.dumps(env))):
        assert twin.spec == env.spec and twin.observation_space == env.observation_space
        assert_same_steps(env, twin)


def test_a_spec_passes_a_lambda_on_and_its_json_says_why_it_cannot():
    env = wrapped(gym.make(TERMINAL, scenario=short()))
    assert_same_steps(env, gym.make(env.spec))
    with pytest.raises(InputError, match="top level of a module"):
        gym.make(EnvSpec.from_json(env.spec.to_json()))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, lambda env_id, scenario: EBusVecEnv(2, scenario, env_id)])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_wrapped_environments_survive_a_copy_in_mid_day(make, duplicate):
    env = scale_observation(shape_reward(custom_reward(make(TERMINAL, scenario=short()), energy_only)))
    action = np.full((2, 2) if hasattr(env, "venv") else env.action_space.shape, 0.3)
    env.reset(), env.step(action)
    np.testing.assert_equal(duplicate(env).step(action), env.step(action))


def test_misuse_is_explained():
    for call, message in [
        (lambda: shape_reward(gym.make("CartPole-v1")), "needs an ebus-gym environment"),
        (lambda: shape_reward(gym.make_vec(FULL, 2, vectorization_mode="sync")), "wrap each environment"),
        (lambda: scale_observation(scale_observation(gym.make(FULL, scenario=short()))), "once"),
        (lambda: day(custom_reward(gym.make(FULL), lambda costs: None), 1000), "finite number"),
        (lambda: custom_reward(gym.make(FULL), 3), "must be a function"),
        (lambda: custom_reward(gym.make(FULL), "nowhere:reward"), "Cannot find the reward 'nowhere:reward'"),
        (lambda: play_days(gym.make(FULL), None, [1000]), "make_vec"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(("observation", "policy"), [("bus", "MlpPolicy"), ("fleet", "MultiInputPolicy")])
def test_a_saved_model_takes_its_scaling_to_a_benchmark(cli, short_file, observation, policy):
    from stable_baselines3 import PPO

    options = {"scenario": short_file, "observation": observation}
    model = PPO(policy, scale_observation(shape_reward(EBusVecEnv(4, **options))), n_steps=64, seed=1000).learn(512)
    model.save("model.zip")
    envs = scale_observation(gym.make_vec(FULL, 1, **options))
    wanted = play_days(envs, lambda obs: model.predict(obs, deterministic=True)[0], EVALUATION_SEEDS[:1])[0]
    done = cli("benchmark", "--scenario", short_file, "--agents", "model.zip", "--seeds", 1, "--json")
    assert json.loads(done.out)["agents"]["model.zip"]["mean"] == pytest.approx(wanted, rel=1e-4)
    if observation == "fleet":
        assert "observes 11 buses" in cli("run", "--scenario", "slack", "--agent", "model.zip", expect=2).err


@pytest.mark.parametrize(("observation", "policy"), [("bus", "MlpPolicy"), ("fleet", "MultiInputPolicy")])
def test_a_model_goes_on_training_only_on_the_scaling_that_its_zip_holds(observation, policy):
    from stable_baselines3 import PPO

    def rows(minutes):
        return EBusVecEnv(2, short(minutes=minutes), TERMINAL, observation=observation)

    raw, scaled, other = rows(30), scale_observation(rows(30)), scale_observation(rows(60))
    for trained_on, given in ((scaled, other), (scaled, raw), (raw, scaled)):
        model = PPO(policy, trained_on, n_steps=32, seed=1000)
        model.save("model.zip")
        with pytest.raises(ValueError, match="scenarios given to scale_observation"):
            PPO.load("model.zip", given)
        with pytest.raises(ValueError, match="spaces do not match"):
            model.set_env(given)
    PPO(policy, scaled, n_steps=32, seed=1000).save("model.zip")
    tuned = PPO.load("model.zip", scale_observation(rows(60), [short(minutes=30)]))
    assert tuned.observation_space == scaled.observation_space != other.observation_space


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_every_entry_point_of_the_masked_policy_counts_the_parts_that_apply_to_its_own_observations(env_id, shared):
    import torch

    from ebus_gym.wrappers.sb3 import MaskedPolicy

    env = gym.make(env_id)
    policy = MaskedPolicy(env.observation_space, env.action_space, lambda _: 0.0, share_features_extractor=shared)
    driving, arriving = torch.zeros(5, 59), torch.zeros(1, 59)
    driving[:, Feature.decides_travel] = arriving[:, Feature.decides_hold] = arriving[:, Feature.decides_charge] = 1
    held = policy.get_distribution(arriving)
    policy(driving), policy.predict_values(driving), policy.predict(driving.numpy()), policy.extract_features(driving)
    action, _, sampled = policy(arriving)
    policy.get_distribution(driving)
    _, evaluated, entropy = policy.evaluate_actions(arriving, action)
    policy(driving)
    fresh, normal = policy.get_distribution(arriving), held.distribution
    for log_prob in (sampled, evaluated, held.log_prob(action), fresh.log_prob(action)):
        assert log_prob.item() == pytest.approx(normal.log_prob(action)[0, -2:].sum().item())
    for each in (entropy, held.entropy(), fresh.entropy()):
        assert each.item() == pytest.approx(normal.entropy()[0, -2:].sum().item())
    with pytest.raises(InputError, match="use_sde"):
        MaskedPolicy(env.observation_space, env.action_space, lambda _: 0.0, use_sde=True)


def test_the_buffer_discounts_by_the_clock():
    import torch

    from ebus_gym.wrappers.sb3 import ElapsedTimeBuffer

    env = gym.make(FULL)
    buffer = ElapsedTimeBuffer(3, env.observation_space, env.action_space, discount_horizon=0.1, trace_horizon=np.inf)
    buffer.observations[:, 0, Feature.time_of_day], buffer.rewards[:, 0] = (0, 0, 0.2), (1, 2, 4)
    buffer.compute_returns_and_advantage(torch.zeros(1, 1), np.ones(1))
    assert buffer.returns[0, 0] == pytest.approx(1 + 2 + 4 * np.exp(-2))


def test_a_staggered_reset_spreads_the_rows_over_the_day():
    env = EBusVecEnv(16, short(), stagger=True)
    env.seed(1000)
    assert np.histogram(env.reset()[:, Feature.time_of_day], 4, (0, 1))[0].min() >= 2
