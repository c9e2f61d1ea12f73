//! What a launcher tells a process through its environment: its number, how many there are, and the job's name.
//!
//! Launchers nest, and a process inherits the variables of all of them. Only the innermost one's are about this
//! process: under `mpirun` in a Slurm allocation, Slurm's describe the daemon that started it, if there is one.

use std::collections::HashMap;

/// Environment variables. One that is empty or not Unicode counts as not set.
pub(super) struct Environment(HashMap<String, String>);

impl Environment {
    pub(super) fn of_process() -> Self {
        let variables = std::env::vars_os();
        Self(variables.filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok())).collect())
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// The values of those of `names` that are set, if any is.
    fn join(&self, names: &[&str]) -> Option<String> {
        let values: Vec<&str> = names.iter().filter_map(|name| self.get(name)).collect();
        (!values.is_empty()).then(|| values.join(" "))
    }
}

struct Launcher {
    name: &'static str,
    /// The variable with the process's number.
    index: &'static str,
    /// The variables that may hold the count of processes. The first that is set is used.
    counts: &'static [&'static str],
    job: JobName,
    /// Whether `index` was only inherited: it is set, although this launcher did not start the process.
    is_inherited: fn(&Environment) -> bool,
}

/// Where to find what all processes of one job have in common, and no other job has.
enum JobName {
    /// In the first of these groups of which any variable is set.
    Variables(&'static [&'static [&'static str]]),
    /// In `HOSTNAME`, before a hyphen and the process's number.
    HostName,
}

/// Innermost first.
const LAUNCHERS: [Launcher; 5] = [OPEN_MPI, PMI, PMI_BY_PORT, SLURM, KUBERNETES];

const SLURM_STEP: &[&str] = &["SLURM_JOB_ID", "SLURM_STEP_ID"];

const OPEN_MPI: Launcher = Launcher {
    name: "Open MPI",
    index: "OMPI_COMM_WORLD_RANK",
    counts: &["OMPI_COMM_WORLD_SIZE"],
    // Version 5's namespace holds mpirun's host and process id. Version 4's is only a short hash, but comes with a
    // random key. Slurm's step is of no use, since ranks on mpirun's own node are not in it.
    job: JobName::Variables(&[&["PMIX_NAMESPACE", "OMPI_MCA_orte_precondition_transports"]]),
    is_inherited: |_| false,
};

/// Hydra, which is the `mpiexec` of MPICH and of Intel MPI, and `srun --mpi=pmi2`.
const PMI: Launcher = Launcher {
    name: "PMI",
    index: "PMI_RANK",
    counts: &["PMI_SIZE"],
    job: JobName::Variables(&[
        // Intel MPI may spread one job over several Slurm steps.
        &["I_MPI_HYDRA_UUID"],
        &["PMI_KVSNAME", "PMI_JOBID"],
        // MPICH names no job, but under Slurm it starts all its daemons as one step.
        SLURM_STEP,
    ]),
    is_inherited: is_pmi_of_outer_step,
};

/// `mpiexec -pmi-port` tells a process only its number.
const PMI_BY_PORT: Launcher = Launcher {
    index: "PMI_ID",
    counts: &["SKEWER_SHARDS"],
    is_inherited: |environment| environment.get("PMI_PORT").is_none(),
    ..PMI
};

/// `srun`, also with `--mpi=pmix`.
const SLURM: Launcher = Launcher {
    name: "Slurm",
    index: "SLURM_PROCID",
    // SLURM_NTASKS may be the whole allocation's.
    counts: &["SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"],
    job: JobName::Variables(&[SLURM_STEP]),
    is_inherited: is_batch_script,
};

/// An Indexed Job, which tells a pod only its index.
const KUBERNETES: Launcher = Launcher {
    name: "Kubernetes",
    index: "JOB_COMPLETION_INDEX",
    counts: &["SKEWER_SHARDS", "JOB_COMPLETIONS"],
    job: JobName::HostName,
    is_inherited: |_| false,
};

/// A batch script sees Slurm's variables too, but is one process.
fn is_batch_script(environment: &Environment) -> bool {
    environment.get("ENVIRONMENT") == Some("BATCH") && environment.get("SLURM_STEP_ID").is_none()
}

/// A shell from `srun --mpi=pmi2` is rank 0 of 1, and hands that down to every task of a step that it starts.
fn is_pmi_of_outer_step(environment: &Environment) -> bool {
    let Some((job, step)) = environment.get("PMI_JOBID").and_then(|id| id.split_once('.')) else { return false };
    environment.get("PMI_SIZE") == Some("1")
        && environment.get("SLURM_JOB_ID") == Some(job)
        && environment.get("SLURM_STEP_ID").is_some_and(|own_step| own_step != step)
}

/// What the launcher that started this process says, not yet checked.
pub(super) struct Launch<'a> {
    pub launcher: &'static str,
    pub index: &'a str,
    pub count: Option<&'a str>,
    /// The variable to set if there is no count.
    pub count_variable: &'static str,
    job: Option<String>,
}

impl Launcher {
    fn read<'a>(&self, environment: &'a Environment) -> Option<Launch<'a>> {
        let index = environment.get(self.index)?;
        if (self.is_inherited)(environment) {
            return None;
        }
        let count = self.counts.iter().find_map(|name| environment.get(name));
        let job = match self.job {
            JobName::Variables(groups) => groups.iter().find_map(|group| environment.join(group)),
            JobName::HostName => {
                environment.get("HOSTNAME").and_then(|host| host.strip_suffix(&format!("-{index}"))).map(String::from)
            }
        };
        Some(Launch { launcher: self.name, index, count, count_variable: self.counts[0], job })
    }
}

pub(super) fn launch(environment: &Environment) -> Option<Launch<'_>> {
    LAUNCHERS.iter().find_map(|launcher| launcher.read(environment))
}

pub(super) fn job_name(environment: &Environment) -> Option<String> {
    match launch(environment) {
        Some(launch) => launch.job,
        // A batch script may start its shards itself, with --shard.
        None => environment.get("SLURM_JOB_ID").map(String::from),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BATCH: &str = "ENVIRONMENT=BATCH SLURM_JOB_ID=7 SLURM_PROCID=0 SLURM_NTASKS=8";

    /// From `NAME=value` words, of which later ones win.
    fn environment(words: &str) -> Environment {
        let pairs = words.split_whitespace().map(|word| word.split_once('=').unwrap());
        Environment(pairs.map(|(name, value)| (name.into(), value.into())).collect())
    }

    fn step(id: u32, task: u32, tasks: u32) -> String {
        format!("{BATCH} SLURM_STEP_ID={id} SLURM_PROCID={task} SLURM_STEP_NUM_TASKS={tasks}")
    }

    fn pod(job: &str, index: u32) -> String {
        format!("HOSTNAME={job}-{index} JOB_COMPLETION_INDEX={index}")
    }

    fn open_mpi_5(job: u32, rank: u32) -> String {
        format!("OMPI_COMM_WORLD_RANK={rank} OMPI_COMM_WORLD_SIZE=3 PMIX_NAMESPACE=prterun-node1-{job}@1")
    }

    /// The namespaces of these jobs collide.
    fn open_mpi_4(job: u32, rank: u32) -> String {
        format!("{} PMIX_NAMESPACE=1025769473 OMPI_MCA_orte_precondition_transports=9a0e-{job}", open_mpi_5(job, rank))
    }

    fn hydra(rank: u32) -> String {
        format!("PMI_RANK={rank} PMI_SIZE=3")
    }

    /// Rank 0 is mpirun's child, and the others are children of daemons that srun started.
    fn around_open_mpi(job: u32, rank: u32) -> String {
        if rank == 0 { BATCH.into() } else { step(job, rank - 1, 2) }
    }

    /// Checks two jobs of three processes, whose variables are `variables(job, rank)`.
    #[track_caller]
    fn check(launcher: &str, variables: impl Fn(u32, u32) -> String) {
        let names = [1, 2].map(|job| {
            let name = job_name(&environment(&variables(job, 0))).unwrap();
            for rank in 0..3 {
                let environment = environment(&variables(job, rank));
                let launch = launch(&environment).unwrap();
                assert_eq!((launch.launcher, launch.index, launch.count), (launcher, &*rank.to_string(), Some("3")));
                assert_eq!(job_name(&environment).as_ref(), Some(&name));
            }
            name
        });
        assert_ne!(names[0], names[1]);
    }

    #[test]
    fn open_mpi_alone_under_slurm_and_in_pods() {
        for open_mpi in [open_mpi_4, open_mpi_5] {
            check("Open MPI", open_mpi);
            check("Open MPI", |job, rank| format!("{} {}", around_open_mpi(job, rank), open_mpi(job, rank)));
            check("Open MPI", |job, rank| format!("{} {}", pod("one", 0), open_mpi(job, rank)));
            let pods = [pod("launcher", 0), pod("worker", 0), "HOSTNAME=plain".into()];
            check("Open MPI", |job, rank| format!("{} {}", pods[rank as usize], open_mpi(job, rank)));
        }
    }

    #[test]
    fn intel_mpi_alone_and_over_several_steps() {
        let intel = |job, rank| format!("{} I_MPI_HYDRA_UUID=1c53-{job}", hydra(rank));
        check("PMI", intel);
        check("PMI", |job, rank| format!("{} PMI_JOBID=7.{rank} {}", step(rank, 0, 1), intel(job, rank)));
    }

    #[test]
    fn mpich_names_a_job_only_under_slurm() {
        check("PMI", |job, rank| format!("{} {}", step(job, rank / 2, 2), hydra(rank)));
        assert_eq!(job_name(&environment(&hydra(1))), None);
        // Its other ranks may be in pods of another name.
        assert_eq!(job_name(&environment(&format!("{} {}", pod("worker", 1), hydra(1)))), None);
    }

    #[test]
    fn hydra_by_port_is_not_taken_for_its_daemon() {
        let by_port = |job, rank| format!("{} PMI_ID={rank} PMI_PORT=node{rank}:4001", step(job, rank / 2, 2));
        check("PMI", |job, rank| format!("{} SKEWER_SHARDS=3", by_port(job, rank)));
        assert_eq!(launch(&environment(&by_port(1, 1))).unwrap().count, None);
        assert!(launch(&environment("PMI_ID=1")).is_none());
    }

    #[test]
    fn steps_of_one_allocation_with_each_mpi_plugin() {
        check("Slurm", |job, rank| step(job, rank, 3));
        check("Slurm", |job, rank| format!("{} PMIX_NAMESPACE=slurm.pmix.7.{job}", step(job, rank, 3)));
        check("PMI", |job, rank| format!("{} {} PMI_JOBID=7.{job}", step(job, rank, 3), hydra(rank)));
    }

    #[test]
    fn first_steps_of_two_allocations() {
        check("Slurm", |job, rank| format!("{} SLURM_JOB_ID={job}", step(0, rank, 3)));
    }

    #[test]
    fn launchers_started_from_the_shell_of_a_step() {
        let pmi2_shell = "PMI_RANK=0 PMI_SIZE=1 PMI_JOBID=7.0";
        check("Slurm", |job, rank| format!("{pmi2_shell} {}", step(job, rank, 3)));
        check("Slurm", |job, rank| format!("PMIX_NAMESPACE=slurm.pmix.7.0 {}", step(job, rank, 3)));
        check("Open MPI", |job, rank| format!("{pmi2_shell} {} {}", step(0, 0, 1), open_mpi_5(job, rank)));
    }

    #[test]
    fn pods_of_an_indexed_job() {
        check("Kubernetes", |job, rank| format!("{} SKEWER_SHARDS=3", pod(&format!("load-{job}"), rank)));
        assert_eq!(job_name(&environment("JOB_COMPLETION_INDEX=1 HOSTNAME=node-11")), None);
    }

    #[test]
    fn a_batch_script_is_no_shard_but_names_those_that_it_starts() {
        assert!(launch(&environment(BATCH)).is_none());
        assert_eq!(job_name(&environment(BATCH)).as_deref(), Some("7"));
    }

    #[test]
    fn empty_variables_are_not_set() {
        let environment = environment("PMI_RANK= SLURM_JOB_ID=");
        assert!(launch(&environment).is_none());
        assert_eq!(job_name(&environment), None);
    }
}
