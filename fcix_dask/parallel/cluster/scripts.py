"""The job scripts of workers and of the driver. dask-jobqueue knows each queue's dialect."""

import inspect
import math
import os
import re
import secrets
import shlex
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import dask
from dask.utils import parse_bytes, parse_timedelta
from distributed import Security

from fcix_dask.errors import ClusterRefusal, InputError, did_you_mean
from fcix_dask.messages import option
from fcix_dask.parallel.cluster import dialects, queues
from fcix_dask.parallel.cluster.dashboard import PLAIN_LINK
from fcix_dask.parallel.cluster.internals import import_dask_jobqueue, job_class_of
from fcix_dask.parallel.cluster.local import LOOPBACK
from fcix_dask.parallel.cluster.processes import WORKER_ENVIRONMENT
from fcix_dask.parallel.cluster.queues import to_seconds, to_text
from fcix_dask.parallel.cluster.worker_job import worker_job_class
from fcix_dask.settings import ClusterOptions

_OURS = ("job_name", "name", "security", "protocol", "n_workers", "asynchronous", "job_cls", "loop")
_ERROR_LOG = re.compile(r"#(SBATCH|BSUB|PBS) -e ")


@dataclass
class BatchJobs:
    """One run's jobs. They share a name of their own, so that one command can cancel them all."""

    options: ClusterOptions
    default_logs: str
    name: str = field(default_factory=lambda: f"fcix-{secrets.token_hex(4)}")

    def __post_init__(self) -> None:
        job, cluster = job_class_of(self.options.kind), import_dask_jobqueue().JobQueueCluster
        known = {
            name
            for each in (*job.__mro__[:2], cluster)
            for name in inspect.signature(each.__init__).parameters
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

    def setting(self, key: str, default: Any = None) -> Any:
        """A setting of the jobs: our option, else one under `jobqueue`, else the site's."""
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
    def passes_environment(self) -> bool:
        return dialects.passes_environment(self.options.kind, self._listed("job_extra_directives"))

    @property
    def clusters(self) -> str | None:
        """The SLURM clusters that the jobs may go to, if not just this one."""
        if self.options.kind != "slurm":
            return None
        inherited = os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS")
        return inherited or self._directive("-M", "--clusters?")

    def _directive(self, short: str, long: str) -> str | None:
        """The value that the extra directives give to an option of sbatch."""
        directives = " ".join(self._listed("job_extra_directives"))
        found = re.findall(rf"(?:^|\s)(?:{long}[=\s]|{short})\s*[\"']?([\w,.-]+)", directives)
        return found[-1] if found else None

    @property
    def worker_seconds(self) -> int | None:
        return to_seconds(str(self.setting("walltime", "")), self.options.kind)

    def driver_seconds(self) -> int | None:
        """The driver's time limit.

        By default it can wait for the workers, and then outlast them.
        """
        options = self.options
        if options.driver_walltime:
            return to_seconds(options.driver_walltime, options.kind)
        # Grid Engine would let a job above its limit wait for ever, and not refuse it.
        if not self.worker_seconds or options.kind == "sge":
            return self.worker_seconds
        wanted = self.worker_seconds + math.ceil(parse_timedelta(options.start_timeout))
        if options.kind != "slurm":
            return wanted
        # SLURM accepts a job above its partition's limit, and then never starts it.
        queue = self._directive("-p", "--partition") or options.driver_queue
        limit = queues.partition_limit(queue or self.setting("queue"), self.clusters)
        return min(wanted, limit or wanted)

    def driver_log(self, job: str) -> str:
        # PBS puts no id into a name that it is given.
        ending = {"sge": f".o{job}", "pbs": f"{self.name.removeprefix('fcix')}.out"}
        return f"{self.logs}/fcix-driver{ending.get(self.options.kind, f'-{job}.out')}"

    @property
    def logs(self) -> str:
        folder = str(self.setting("log_directory", self.default_logs))
        return folder if "://" in folder else os.path.abspath(os.path.expanduser(folder))

    def make_log_folder(self) -> None:
        """Make it, or raise. A job that cannot write its log ends without a word."""
        with suppress(PermissionError):
            os.makedirs(self.logs, exist_ok=True)
        if not os.access(self.logs, os.W_OK | os.X_OK):
            raise self._no_logs()

    def _no_logs(self) -> ClusterRefusal:
        return ClusterRefusal(
            f"You may not write in {self.logs}, where the jobs' logs go. Set log_directory to a "
            "folder of your own that the nodes can see."
        )

    @property
    def keys(self) -> str:
        """A private folder that workers can see, for the certificates of this run alone."""
        shared = os.path.expandvars(self.setting("shared_temp_directory", self.logs))
        return os.path.join(os.path.abspath(os.path.expanduser(shared)), f".{self.name}-keys")

    @property
    def security(self) -> Any:
        """The TLS settings, with one key and certificate for the whole cluster.

        The files that dask-jobqueue would make could outlive a killed driver.
        """
        key, cert = f"{self.keys}/key.pem", f"{self.keys}/cert.pem"
        files = {
            f"tls_{role}_{part}": file
            for role in ("client", "scheduler", "worker")
            for part, file in (("key", key), ("cert", cert))
        }
        return Security(require_encryption=True, tls_ca_file=cert, **files)

    @property
    def job_class(self) -> Any:
        return worker_job_class(self.options.kind, self.logs, self.quoted)

    def quoted(self, script: str) -> str:
        """The script with our folders quoted for a shell, which dask-jobqueue leaves undone."""
        folders = re.compile("|".join(map(re.escape, (self.keys, self.logs))))
        lines = []
        for line in script.splitlines():
            percent = "%%" if line.startswith("#SBATCH") else "%"
            lines.append(folders.sub(lambda m, p=percent: shlex.quote(m[0].replace("%", p)), line))  # type: ignore[misc]
        return "\n".join(lines) + "\n"

    def _job_settings(self, seconds: int | None, **chosen: Any) -> dict[str, Any]:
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
            account: self.options.account or settings.get(account),
        } | {key: value for key, value in chosen.items() if value is not None}
        kind = self.options.kind
        if seconds:
            settings["walltime"] = to_text(seconds, kind)
        elif self.options.walltime and "walltime" not in settings:
            settings["walltime"] = self.options.walltime
        given, skipped = settings["job_extra_directives"], settings["job_directives_skip"]
        size = settings["cores"], parse_bytes(settings["memory"])
        ours = dialects.own_directives(kind, *size, given, bool(self.setting("resource_spec")))
        kept = [each for each in ours if not any(word in each for word in skipped)]
        settings["job_extra_directives"] = [*kept, *given]
        settings["job_script_prologue"] = [
            *dialects.exports(kind, given),
            *settings["job_script_prologue"],
        ]
        return {key: value for key, value in settings.items() if value is not None}

    def worker_settings(self) -> dict[str, Any]:
        options = self.options
        extra = ["--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"]
        extra += ["--host", options.host] if options.host else []
        limit = self.worker_seconds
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
            limit,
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
        """A job of dask-jobqueue to take a script from. It is not queued, and leaves no folder."""
        made = [folder for folder in _lineage(self.logs) if not os.path.exists(folder)]
        try:
            return self.job_class(address, name="NUMBER", **settings)
        except (TypeError, ValueError) as error:
            raise InputError(f"dask-jobqueue refuses these settings: {error}") from None
        except PermissionError:
            raise self._no_logs() from None
        finally:
            for folder in made if os.path.isdir(self.logs) else []:
                os.rmdir(folder)

    def worker_script(self) -> str:
        """A worker's script, with stand-ins for what only a running driver knows."""
        settings, scheme = self.worker_settings(), "tcp"
        if self.options.tls:
            settings |= {"security": self.security, "protocol": "tls://"}
            scheme = "tls"
        return str(self._sample(f"{scheme}://SCHEDULER", settings).job_script())

    def _driver_size(self) -> dict[str, Any]:
        """The settings that give the driver one core and its memory, whatever workers get."""
        memory = parse_bytes(self.options.driver_memory)
        if self.options.kind == "slurm":
            size = f"{memory // 2**30}G" if memory % 2**30 == 0 else f"{math.ceil(memory / 2**20)}M"
            return {"job_cpu": 1, "job_mem": size}
        if self.options.kind == "lsf":
            return {"ncpus": 1, "mem": memory}
        if self.options.kind == "pbs" and (spec := self.setting("resource_spec")):
            spec = re.sub(r"\b(ncpus|ppn|mpiprocs|ompthreads)=\d+", r"\1=1", spec)
            return {
                "resource_spec": re.sub(r"\bmem=\w+", f"mem={math.ceil(memory / 2**20)}MB", spec)
            }
        return {}

    def driver_script(self, arguments: list[str], seconds: int | None) -> str:
        options = self.options
        extra = self._listed("job_extra_directives")
        settings = self._job_settings(
            seconds,
            job_name="fcix-driver",
            cores=1,
            memory=options.driver_memory,
            queue=options.driver_queue,
            walltime=options.driver_walltime,
            job_extra_directives=[
                each for each in extra if not dialects.ASKS_FOR_CORES.match(each)
            ],
            **self._driver_size(),
        )
        job = self._sample("", settings)
        # One log, as progress and results belong together.
        header = [line for line in job.job_header.splitlines() if not _ERROR_LOG.match(line)]
        if options.kind == "pbs":
            header = [line for line in header if not line.startswith("#PBS -o ")]
            header += ["#PBS -j oe", f"#PBS -o {self.driver_log('')}"]
        if seconds and 0.9 * seconds < parse_timedelta(options.start_timeout):
            # It must give up, with the queue's reason, before the queue ends it with none.
            arguments = [*arguments, "--start-timeout", f"{0.9 * seconds:.0f}s"]
        opening = self.quoted(
            "\n".join([job.shebang, *header, "", *settings["job_script_prologue"]])
        )
        command = f"{settings['python']} -m fcix_dask {shlex.join(arguments)}"
        # A proxy such as JupyterHub's cannot reach the loopback of the driver's node.
        plain_links = f"export DASK_DISTRIBUTED__DASHBOARD__LINK={shlex.quote(PLAIN_LINK)}"
        return f"{opening}{plain_links}\ncd {shlex.quote(os.getcwd())}\nexec {command}\n"


def _lineage(folder: str) -> list[str]:
    parent = os.path.dirname(folder)
    return [folder] if parent == folder else [folder, *_lineage(parent)]
