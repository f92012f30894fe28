"""A stand-in for IBM's service, behind Qiskit's real backend, Sampler and job classes.

It decodes what the Sampler would have sent, and answers in the service's own result format.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import IBMBackend, RuntimeJobV2
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

BACKEND = "ibm_standin"


@dataclass
class Submitted:
    program: object
    options: dict
    passthrough: dict
    outcomes: np.ndarray
    """By shot and classical bit."""
    states: list = field(default_factory=list)

    @property
    def angles(self):
        return self.program.items[0].circuit_arguments

    def result(self):
        bits = CompressedTensorModel.from_numpy(self.outcomes[:, None, :]).model_dump()
        return {
            "schema_version": "v2.0",
            "data": [{"results": {"c": bits}, "metadata": {}}],
            "metadata": {"chunk_timing": []},
            "passthrough_data": self.passthrough,
            "semantic_role": "sampler_v2",
        }


class StandInService:
    """Also the API client that Qiskit's backend and jobs call."""

    is_local = False

    def __init__(self):
        self.submitted = {}
        self.next_states = []
        """For each coming job, what its status requests give. An exception is raised."""
        self.lose_next_response = False
        self._fake = FakeManilaV2()
        self._rng = np.random.default_rng(38)

    def backends(self):
        configuration = self._fake.configuration()
        configuration.backend_name = BACKEND
        return [IBMBackend(configuration, self, self)]

    def backend(self, name):
        if name != BACKEND:
            raise QiskitBackendNotFoundError
        return self.backends()[0]

    def backend_properties(self, *_, **__):
        return json.loads((Path(self._fake.dirname) / self._fake.props_filename).read_text())

    def _run(self, program_id, options, inputs, **_):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[inputs["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate_json(json.dumps(inputs)))
        angles = program.items[0].circuit_arguments
        outcomes = self._rng.random(angles.shape) < 0.5
        alike = (1 + np.cos(angles[:, ::2] + angles[:, 1::2])) / 2
        outcomes[:, 1::2] = outcomes[:, ::2] ^ (self._rng.random(alike.shape) > alike)
        job_id = f"job{len(self.submitted) + 1}"
        states = self.next_states.pop(0) if self.next_states else []
        passthrough = inputs["quantum_program"]["passthrough_data"]
        self.submitted[job_id] = Submitted(program, options, passthrough, outcomes, states)
        if self.lose_next_response:
            self.lose_next_response = False
            raise ConnectionResetError("the connection was reset")
        return self.job(job_id)

    def job(self, job_id):
        if job_id not in self.submitted:
            raise RuntimeJobNotFound(job_id)
        return RuntimeJobV2(self.backend(BACKEND), self, job_id, "executor", self)

    def jobs(self, job_tags, **_):
        tagged = (id for id, job in self.submitted.items() if job.options["job_tags"] == job_tags)
        return list(map(self.job, tagged))

    def job_get(self, job_id):
        states = self.submitted[job_id].states
        state = states.pop(0) if states else "Completed"
        if isinstance(state, BaseException):
            raise state
        return {"state": {"status": state, "reason": "a reason" * (state == "Failed")}}

    def job_results(self, job_id):
        return json.dumps(self.submitted[job_id].result())
