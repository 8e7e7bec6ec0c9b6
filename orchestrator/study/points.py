"""Checks every point of a study, and makes the job of each of its runs."""

from collections.abc import Callable

from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.orchestrator.results.files import VERSIONS, Record
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.runners.checks import check_classes_importable, check_mode
from saddlemesh.orchestrator.study.execution.job import Job, refusal_record
from saddlemesh.orchestrator.study.execution.measure import OwnMeasure
from saddlemesh.orchestrator.study.keys import ScenarioDigests, digest, release_digest
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE, Packer
from saddlemesh.scenarios.loading.study import Study, StudyPoint
from saddlemesh.scenarios.problems.cvxpy_models.section import CvxpyModels, sharing_builds
from saddlemesh.scenarios.problems.plugins import loaded_function


class CheckedPoints:
    """A study's runs, ready to execute. Raises InputError, with the point, if one is invalid.

    `show_note` receives text for the progress line.
    """

    def __init__(self, study: Study, show_note: Callable[[str], None]) -> None:
        self.labels: list[dict[str, str]] = []  # this and `keys` by point
        self.keys: list[list[str]] = []  # of its runs, in the order of the seeds
        self.jobs: dict[str, Job] = {}  # by key, so equal points share their runs
        self.labels_by_key: dict[str, dict[str, str]] = {}
        self.refusals: dict[str, Record] = {}  # of the seeds for which `build` failed
        self.files: dict[str, bytes] = {}  # for the folder points/
        self.warnings: dict[str, None] = {}  # each once
        self.is_private = study.is_private
        self._study = study
        self._show_note = show_note
        self._measure: Plugin | None = study.settings.measure
        self._digests = ScenarioDigests(study.settings.mode, self._measure, study.folder)
        with sharing_builds():
            for index, point in enumerate(study.points()):
                show_note(f"checking point {index + 1:,} of {study.size:,}")
                self._add(str(index), point)

    def manifest(self) -> Record:
        """The content of study.json."""
        settings = self._study.settings
        return {
            **VERSIONS,
            "name": self._study.name,
            "description": settings.description,
            "seeds": self._study.seeds,
            "measure": settings.measure_name,
            "target": settings.tolerance.target,
            "tolerance": settings.tolerance.value,
            "loop": self._study.is_loop,
            "plot": settings.plot.plain(),
            "points": self.labels,
            "keys": self.keys,
        }

    def _add(self, name: str, point: StudyPoint) -> None:
        seeds = self._study.seeds
        draft = point.draft.overriding({"seed": seeds[0]})
        try:
            self._check(draft)
        except InputError as error:
            where = ", ".join(f"{key} = {value}" for key, value in point.labels.items())
            message = f"{error.message} (with {where})" if where else error.message
            raise InputError(message, error.key, error.place) from None
        self.warnings |= dict.fromkeys(draft.plan.reading_warnings())
        self.is_private |= draft.is_private
        packer = draft.pack(as_solved=True)
        check_classes_importable(packer, "call run with mode='sim' in a loop")
        problem = draft.plan.settings.problem
        if isinstance(problem, CvxpyModels) and problem.built_for_seed is not None:
            keys = [self._add_built(f"{name}-{seed}", draft, seed) for seed in seeds]
        else:
            keys = self._add_jobs(name, packer, seeds)
        self.labels.append(point.labels)
        self.keys.append(keys)
        self.labels_by_key |= dict.fromkeys(keys, point.labels)

    def _check(self, draft: Draft) -> None:
        check_mode(draft, self._study.settings.mode)
        if (draft.settings.loop is not None) != self._study.is_loop:
            raise InputError("only some points have a loop; make a study of each kind", ("loop",))
        if self._measure:
            with (
                self._study.located(),
                under("measure"),
                loaded_function(self._measure) as function,
            ):
                measure = OwnMeasure(function, draft.plan)
                measure(Recorder(draft.plan).epoch)
                if measure.failure:
                    raise InputError(measure.failure)

    def _add_built(self, name: str, draft: Draft, seed: int) -> str:
        """Add the run of a problem that depends on its seed, and return its key."""
        self._show_note(f"building point {len(self.keys) + 1:,} for seed {seed}")
        try:
            packer = draft.pack(as_solved=True, seed=seed)
        except InputError as error:
            record = refusal_record(error)
            key = digest(record, seed)
            self.refusals[key] = record
            return key
        (key,) = self._add_jobs(name, packer, [seed])
        return key

    def _add_jobs(self, name: str, packer: Packer, seeds: list[int]) -> list[str]:
        # Points with the same input file share one copy of it in memory.
        files = {path: self.files.setdefault(path, data) for path, data in packer.files.items()}
        files[SCENARIO_FILE] = packer.text().encode()
        self.files[f"{name}.yaml"] = files[SCENARIO_FILE]
        scenario = self._digests.of(packer)
        mode = self._study.settings.mode
        keys = [digest(scenario, seed) for seed in seeds]
        for key, seed in zip(keys, seeds, strict=True):
            self.jobs[key] = Job(
                key, seed, mode, files, release_digest(), packer.classes, self._measure
            )
        return keys
