"""The job scripts of workers and of the driver. dask-jobqueue knows each queue's dialect."""

import inspect
import os
import re
import secrets
import shlex
import signal
import sys
from dataclasses import dataclass, field
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed.security import Security

from fcix_dask.errors import InputError, did_you_mean
from fcix_dask.parallel.cluster.local import LOOPBACK, WORKER_ENVIRONMENT
from fcix_dask.settings import ClusterOptions
from fcix_dask.spelling import option

# Importing it makes Ctrl-C exit with 0 and no word, as if the run had succeeded.
_on_interrupt = signal.getsignal(signal.SIGINT)
import dask_jobqueue  # noqa: E402

signal.signal(signal.SIGINT, _on_interrupt)
JobQueueCluster = dask_jobqueue.JobQueueCluster

_OURS = ("job_name", "name", "security", "protocol", "n_workers", "asynchronous", "job_cls", "loop")


def _seconds(walltime: str, kind: str) -> float | None:
    if not re.fullmatch(r"(\d+-)?\d+:\d+(:\d+)?", walltime):
        return None
    days, _, clock = walltime.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    if len(parts) == 2:
        parts = [*parts, 0] if kind == "lsf" or days else [0, *parts]
    return int(days or 0) * 86_400 + parts[0] * 3600 + parts[1] * 60 + parts[2]


@dataclass
class BatchJobs:
    """One run's jobs. They share a name of their own, so that one command can cancel them all."""

    options: ClusterOptions
    default_logs: str
    name: str = field(default_factory=lambda: f"fcix-{secrets.token_hex(4)}")
    refusals: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        known = {
            name
            for each in (*self._plain_job.__mro__[:2], dask_jobqueue.JobQueueCluster)
            for name in inspect.signature(each.__init__).parameters  # type: ignore[misc]
        }
        for key in self.options.jobqueue:
            if key in _OURS or key in ClusterOptions.model_fields:
                raise InputError(
                    f"jobqueue: {key!r} is set by fcix, or by its own key in [cluster]."
                )
            if key not in known:
                raise InputError(
                    f"jobqueue: {key!r} is no setting of dask-jobqueue.{did_you_mean(key, known)}"
                )
        if not self.logs.isprintable() or "://" in self.logs or "\\" in self.logs:
            raise InputError(
                f"A queue cannot write logs to {self.logs!r}. Pass {option('log_directory')}."
            )

    @property
    def _plain_job(self) -> Any:
        return getattr(dask_jobqueue, f"{self.options.kind.upper()}Cluster").job_cls

    def setting(self, key: str, default: Any = None) -> Any:
        """Ours, else what is passed on, else the site's."""
        site = self.options.jobqueue.get("config_name", self.options.kind)
        found = (
            getattr(self.options, key, None),
            self.options.jobqueue.get(key),
            dask.config.get(f"jobqueue.{site}.{key}", None),
        )
        return next((each for each in found if each is not None), default)

    def _listed(self, key: str) -> list[str]:
        found = self.setting(key, [])
        return [found] if isinstance(found, str) else list(found)

    @property
    def clusters(self) -> str | None:
        """The SLURM clusters that the jobs may go to, if not just this one."""
        if self.options.kind != "slurm":
            return None
        directives = " ".join(self._listed("job_extra_directives"))
        named = re.findall(r"(?:^|\s)(?:--clusters?[=\s]|-M)\s*[\"']?([\w,.-]+)", directives)
        inherited = os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS")
        return inherited or (named[-1] if named else None)

    @property
    def logs(self) -> str:
        folder = str(self.setting("log_directory", self.default_logs))
        return folder if "://" in folder else os.path.abspath(os.path.expanduser(folder))

    @property
    def keys(self) -> str:
        """A private folder that workers can see, for the certificates of this run alone."""
        shared = os.path.expandvars(self.setting("shared_temp_directory", self.logs))
        return os.path.join(os.path.abspath(os.path.expanduser(shared)), f".{self.name}-keys")

    @property
    def security(self) -> Any:
        """One pair of files for all. dask-jobqueue's own could outlive a killed driver."""
        key, cert = f"{self.keys}/key.pem", f"{self.keys}/cert.pem"
        files = {
            f"tls_{role}_{part}": file
            for role in ("client", "scheduler", "worker")
            for part, file in (("key", key), ("cert", cert))
        }
        return Security(require_encryption=True, tls_ca_file=cert, **files)

    @property
    def job_class(self) -> Any:
        batch, plain = self, self._plain_job

        class Job(plain):  # type: ignore[misc, valid-type]
            def job_script(self) -> str:
                return batch.quoted(super().job_script())

            async def start(self) -> None:
                # dask-jobqueue would only log this, and leave the run waiting.
                try:
                    await super().start()
                except (RuntimeError, OSError, ValueError) as error:
                    batch.refusals.append(str(error).rpartition("stderr:")[2].strip())
                    raise

        return Job

    def quoted(self, script: str) -> str:
        """dask-jobqueue writes folders into scripts as they are."""
        folders = re.compile("|".join(map(re.escape, (self.keys, self.logs))))
        lines = []
        for line in script.splitlines():
            percent = "%%" if line.startswith("#SBATCH") else "%"
            lines.append(folders.sub(lambda m, p=percent: shlex.quote(m[0].replace("%", p)), line))  # type: ignore[misc]
        return "\n".join(lines) + "\n"

    def _job_settings(self, **chosen: Any) -> dict[str, Any]:
        cluster_only = ("scheduler_options", "shared_temp_directory", "silence_logs")
        settings = {k: v for k, v in self.options.jobqueue.items() if k not in cluster_only}
        account = "account" if self.options.kind in ("slurm", "pbs") else "project"
        settings |= {
            "log_directory": self.logs,
            "python": self.setting("python", shlex.quote(sys.executable)),
            "job_extra_directives": self._listed("job_extra_directives"),
            "job_directives_skip": self._listed("job_directives_skip"),
            "job_script_prologue": self._listed("job_script_prologue"),
            "queue": self.options.queue,
            "walltime": self.options.walltime,
            account: self.options.account or settings.get(account),
        } | {key: value for key, value in chosen.items() if value is not None}
        if self.options.kind == "lsf" and settings["walltime"]:
            minutes = int(_seconds(settings["walltime"], "slurm") or 0) // 60
            settings["walltime"] = f"{minutes // 60}:{minutes % 60:02}"
        return {key: value for key, value in settings.items() if value is not None}

    def worker_settings(self) -> dict[str, Any]:
        options = self.options
        extra = ["--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"]
        extra += ["--host", options.host] if options.host else []
        limit = _seconds(str(self.setting("walltime", "")), options.kind)
        lifetime = parse_timedelta(options.lifetime) if options.lifetime else limit and 0.9 * limit
        if lifetime:
            extra += [
                "--lifetime",
                f"{lifetime:.0f}s",
                "--lifetime-stagger",
                f"{lifetime / 20:.0f}s",
            ]
        exports = " ".join(f"{name}={value}" for name, value in WORKER_ENVIRONMENT.items())
        return self._job_settings(
            job_name=self.name,
            cores=self.setting("cores", 1),
            memory=self.setting("memory", "4GiB"),
            processes=self.setting("processes", 1),
            # A host beats the site's interface, which a worker would refuse beside it.
            interface="" if options.host else options.interface,
            worker_extra_args=[*extra, *self._listed("worker_extra_args")],
            job_script_prologue=[f"export {exports}", *self._listed("job_script_prologue")],
        )

    def scheduler_settings(self) -> dict[str, Any]:
        settings = {"dashboard_address": f"{LOOPBACK}:{self.options.dashboard_port}"}
        settings |= self.setting("scheduler_options", {})
        if self.options.host:
            settings.pop("interface", None)
            settings["host"] = self.options.host
        return settings

    def _sample(self, address: str, settings: dict[str, Any]) -> Any:
        """A job to read from. It makes no folder for logs."""
        made = [folder for folder in _lineage(self.logs) if not os.path.exists(folder)]
        try:
            return self.job_class(address, name="NUMBER", **settings)
        except (TypeError, ValueError) as error:
            raise InputError(f"dask-jobqueue refuses these settings: {error}") from None
        finally:
            for folder in made if os.path.isdir(self.logs) else []:
                os.rmdir(folder)

    def worker_script(self) -> str:
        """With stand-ins for what only a running driver knows."""
        settings, scheme = self.worker_settings(), "tcp"
        if self.options.tls:
            settings |= {"security": self.security, "protocol": "tls://"}
            scheme = "tls"
        return str(self._sample(f"{scheme}://SCHEDULER", settings).job_script())

    def driver_script(self, arguments: list[str]) -> str:
        options = self.options
        settings = self._job_settings(
            job_name="fcix-driver",
            cores=1,
            memory=options.driver_memory,
            queue=options.driver_queue,
            walltime=options.driver_walltime,
        )
        for workers_only in ("job_cpu", "job_mem"):
            settings.pop(workers_only, None)
        job = self._sample("", settings)
        # One log, as progress and results belong together.
        header = [
            line for line in job.job_header.splitlines() if not line.startswith("#SBATCH -e ")
        ]
        opening = self.quoted(
            "\n".join([job.shebang, *header, "", *settings["job_script_prologue"]])
        )
        command = f"{settings['python']} -m fcix_dask {shlex.join(arguments)}"
        return f"{opening}cd {shlex.quote(os.getcwd())}\nexec {command}\n"


def _lineage(folder: str) -> list[str]:
    parent = os.path.dirname(folder)
    return [folder] if parent == folder else [folder, *_lineage(parent)]
