"""Everything that calls Qiskit: the circuit, the Sampler, and the jobs of IBM's service."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from ibm_cloud_sdk_core import ApiException
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.exceptions import QiskitError
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime import QiskitRuntimeService, fake_provider
from qiskit_ibm_runtime.accounts import AccountNotFoundError
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound, RuntimeJobTimeoutError
from qiskit_ibm_runtime.executor_sampler import Sampler

from bellbeacon_hw.files.pairs import is_fake
from bellbeacon_hw.processor.journal import JobFailed, ProcessorError
from bellbeacon_hw.processor.layout import Pair

# Indexed by station and setting. The outcomes' correlation is the cosine of the two angles' sum,
# so these give E00 + E01 + E10 − E11 = 2√2.
ANGLES = np.array([[0, math.pi / 2], [-math.pi / 4, math.pi / 4]])
_POLL_SECONDS = 5.0
_OPTIONS = {
    "twirling": {"enable_gates": False, "enable_measure": False},
    "dynamical_decoupling": {"enable": False},
}


def bell_circuit(backend: Any, pairs: list[Pair]) -> QuantumCircuit:
    """Parameter and classical bit 2i belong to Alice's qubit of pair i, and 2i + 1 to Bob's."""
    qubits = range(2 * len(pairs))
    circuit, angles = QuantumCircuit(len(qubits), len(qubits)), ParameterVector("t", len(qubits))
    for alice in qubits[::2]:
        circuit.h(alice)
        circuit.cx(alice, alice + 1)
    # The barrier stops the compiler from moving a setting ahead of a gate that joins two qubits.
    circuit.barrier()
    for qubit in qubits:
        circuit.rz(angles[qubit], qubit)
        circuit.h(qubit)
    circuit.measure(qubits, qubits)
    layout = [qubit for pair in pairs for qubit in pair]
    return generate_preset_pass_manager(
        optimization_level=1, backend=backend, initial_layout=layout, routing_method="none"
    ).run(circuit)


@contextmanager
def _reporting(action: str) -> Iterator[None]:
    try:
        yield
    except (QiskitError, ApiException, OSError, ValueError) as error:
        reason = " ".join(str(getattr(error, "message", error)).split())
        raise ProcessorError(f"cannot {action}: {reason[:500]}") from None


def _fake_backend(name: str) -> Any:
    # Qiskit's own provider would load every fake backend first.
    for kind in vars(fake_provider).values():
        if getattr(kind, "backend_name", None) == name:
            return kind()
    raise ProcessorError(f"Qiskit has no fake backend {name!r}; try fake_manila")


def _real_backend(name: str) -> tuple[Any, Any]:
    """The service of the user's saved account, and its backend."""
    with _reporting("connect to IBM Quantum"):
        try:
            service = QiskitRuntimeService()
            return service, service.backend(name)
        except AccountNotFoundError:
            raise ProcessorError(
                "no IBM Quantum account is saved; save one with Qiskit's "
                "QiskitRuntimeService.save_account(), or rehearse on fake_manila"
            ) from None
        except QiskitBackendNotFoundError:
            names = ", ".join(backend.name for backend in service.backends()) or "none"
            raise ProcessorError(f"your account has no backend {name!r}; it has {names}") from None


class IbmProcessor:
    """A real processor, or one of Qiskit's fake backends, which never uses an account."""

    def __init__(self, name: str) -> None:
        self._service: Any
        self._service, self._backend = (
            (None, _fake_backend(name)) if is_fake(name) else _real_backend(name)
        )
        self._jobs: dict[str, Any] = {}

    def pair_errors(self) -> dict[Pair, float]:
        def error(properties: Any) -> float:
            return float(getattr(properties, "error", None) or 0)

        with _reporting("read the backend's calibration"):
            target = self._backend.target
            readout = {qubits[0]: error(each) for qubits, each in target["measure"].items()}
            # A coupler that is out of order has no gate, but its qubits are still adjacent.
            couplers = self._backend.configuration().coupling_map or []
            errors = dict.fromkeys(map(tuple, couplers), math.inf)
            for gate in {"cx", "cz", "ecr"} & set(target.operation_names):
                for pair, properties in target[gate].items():
                    total = error(properties) + sum(readout.get(qubit, 1) for qubit in pair)
                    errors[pair] = min(total, errors.get(pair, math.inf))
        return errors

    def submit(
        self, pairs: list[Pair], settings: NDArray[np.uint8], tag: str, max_seconds: int
    ) -> str:
        limits = {"max_execution_time": max_seconds, "environment": {"job_tags": [tag]}}
        with _reporting("submit the job"):
            circuit = bell_circuit(self._backend, pairs)
            angles = ANGLES[np.arange(settings.shape[1]) % 2, settings]
            # One shot for each binding gives every shot its own settings.
            job = Sampler(self._backend, _OPTIONS | limits).run([(circuit, angles)], shots=1)
        self._jobs[job.job_id()] = job
        return str(job.job_id())

    def find(self, tag: str) -> str | None:
        if self._service is None:
            return None
        with _reporting("look for the job"):
            jobs = self._service.jobs(job_tags=[tag], limit=1, descending=False)
        return str(jobs[0].job_id()) if jobs else None

    def outcomes(self, job_id: str, on_state: Callable[[str], None]) -> NDArray[np.uint8]:
        with _reporting(f"get job {job_id}"):
            try:
                job = self._jobs.pop(job_id, None) or self._service.job(job_id)
            except RuntimeJobNotFound:
                raise ProcessorError(f"the saved account has no job {job_id}") from None
            while (state := job.status()) not in job.JOB_FINAL_STATES:
                on_state(state.lower())
                with suppress(RuntimeJobTimeoutError):
                    job.wait_for_final_state(timeout=_POLL_SECONDS, poll_interval=_POLL_SECONDS)
            on_state(state.lower())
            if state == "CANCELLED":
                raise JobFailed(f"job {job_id} was cancelled")
            try:
                [result] = job.result()
            except Exception as error:
                if state == "ERROR":
                    raise JobFailed(f"job {job_id} failed: {str(error)[:500]}") from None
                raise
            bits = result.join_data().to_bool_array(order="little")
        # Each binding has one shot. Any more would show as a wrong number of rows.
        return np.array(bits, np.uint8).reshape(-1, bits.shape[-1])
