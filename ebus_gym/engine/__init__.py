"""What a compiled simulator is built from: compilation, random streams, the event queue and records.

It knows no model. `ebus_gym.sim` and `ebus_gym.city` are both built on it.
"""

from ebus_gym.engine.curve import charge, highest_kw
from ebus_gym.engine.draws import (
    FIRST_CHAINED_SEED,
    FORK,
    INCIDENTS,
    KEY_STEP,
    PASSENGERS,
    SCENARIO,
    TRAFFIC,
    Key,
    exponential,
    future_key,
    next_seed,
    normal_above,
    standard_normal,
    stream_key,
    uniform_pair,
)
from ebus_gym.engine.intrinsics import (
    CACHE_LINE,
    prefetch,
    prefetch_at,
    rarely,
    scratch_floats,
    scratch_indices,
    scratch_like,
    store_clipped,
    unpredictable_choice,
    usually,
)
from ebus_gym.engine.jit import EntryPoint, compile_cached, compiled, indices_of, inlined, pasted
from ebus_gym.engine.queue import QUEUE_NODE, clear_queue, leaf_of, set_event
from ebus_gym.engine.records import (
    ArrayDays,
    Flags,
    FleetView,
    Floats,
    Ints,
    Record,
    Records,
    record,
    rows_of,
    table,
    with_room,
)
from ebus_gym.engine.reference import by_reference
