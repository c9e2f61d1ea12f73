//! Applies the options to a workload.

use std::collections::BTreeMap;

use skewer::units::Share;
use skewer::workload::KeySpace;
use skewer::{Result, Workload};

use super::flags::WorkloadArgs;
use crate::cli::exit::usage;
use crate::cli::output::Console;
use crate::cli::setup::{Label, Setup, Setups, in_every_space};

impl WorkloadArgs {
    /// Applies the flags on top of `defaults`. There is one setup for each combination of the flags that were repeated.
    #[deny(unused_variables)]
    pub(in crate::cli) fn setups(&self, defaults: Workload, console: &Console) -> Result<Setups> {
        let Self {
            workload: workload_names,
            keys,
            scale,
            prefix,
            key_size,
            key_format,
            first_id,
            key_file,
            existing_keys,
            value_size,
            value_format,
            value_file,
            populate_with,
            setup: setup_commands,
            compressible,
            ttl,
            dist,
            walk,
            mix,
            mget_keys,
            command,
            fill_on_miss,
            miss_penalty,
            verify,
            hour,
            retire,
            seed,
            rate,
            closed_loop,
            arrivals,
            max_rate,
            duration,
            requests,
            warmup,
            no_populate,
            populate,
            connections,
            pipeline,
            threads,
            timeout,
            on_outage,
            reconnect_every,
            interval,
            size_by,
            whole_batches,
            per_connection,
            dist_of,
            same_keys,
            connection_rate,
            stop_on_error,
            unchecked_commands,
            inline,
        } = self;

        let mut setups = Setups::of(defaults);
        let files = workload_names.iter().map(|name| NamedWorkload::load(name)).collect::<Result<Vec<_>>>()?;
        setups.vary("workload", Label::Value, &files, |setup, file| file.replace(&mut setup.workload));

        // The flags that can be given only once.
        for Setup { workload, .. } in &mut setups.all {
            // The flags below say what is sent in the end, so they are not scaled.
            workload.scale = scale.or(workload.scale);
            workload.apply_scale()?;
            if key_format.is_some() || key_file.is_some() || existing_keys.is_some() {
                forget_key_names(workload, key_format.is_none());
                workload.key_format.clone_from(key_format);
                workload.key_file.clone_from(key_file);
                workload.existing_keys.clone_from(existing_keys);
            }
            if value_file.is_some() {
                forget_value_shape(workload);
                workload.value_file.clone_from(value_file);
            }
            if value_file.is_none() && (value_format.is_some() || !value_size.is_empty()) {
                workload.value_file = None;
                in_every_space(workload, |space| space.value_file = None);
            }
            workload.first_id = first_id.or(workload.first_id);
            workload.value_format = value_format.or(workload.value_format);
            for (commands, flag) in
                [(&mut workload.populate_with, populate_with), (&mut workload.setup, setup_commands)]
            {
                if !flag.is_empty() {
                    commands.clone_from(flag);
                }
            }
            let given = [
                ("prefix", prefix.is_some()),
                ("key_size", key_size.is_some()),
                ("keys", !keys.is_empty()),
                ("value_size", !value_size.is_empty()),
                ("mix", !mix.is_empty()),
            ];
            given.into_iter().filter(|(_, is_given)| *is_given).for_each(|(name, _)| workload.set_given(name, true));
            if *populate && workload.existing_keys.is_some() {
                return usage("existing keys are there already; drop --populate");
            }
            workload.input_files().for_each(|path| console.paths.protect_input(path));
            set(&mut workload.prefix, prefix);
            set(&mut workload.key_size, key_size);
            set(&mut workload.compressible, compressible);
            set(&mut workload.mget_keys, mget_keys);
            set(&mut workload.miss_penalty, miss_penalty);
            set(&mut workload.arrivals, arrivals);
            set(&mut workload.warmup, warmup);
            set(&mut workload.timeout, timeout);
            set(&mut workload.interval, interval);
            workload.ttl = ttl.clone().or(workload.ttl.take());
            workload.seed = seed.or(workload.seed);
            workload.max_rate = max_rate.or(workload.max_rate);
            workload.threads = threads.or(workload.threads);
            workload.fill_on_miss |= *fill_on_miss || miss_penalty.is_some();
            workload.verify |= verify;
            set(&mut workload.size_by, size_by);
            workload.whole_batches |= whole_batches;
            workload.per_connection |= per_connection;
            workload.dist_of.extend(dist_of.iter().cloned());
            workload.same_keys |= same_keys;
            workload.connection_rate = connection_rate.or(workload.connection_rate);
            workload.stop_on_error |= stop_on_error;
            workload.unchecked_commands |= unchecked_commands;
            workload.inline |= inline;
            workload.populate = *populate || (workload.populate && !no_populate);
            if duration.is_some() || requests.is_some() {
                workload.duration = *duration;
                workload.requests = *requests;
            }
            in_every_space(workload, |space| {
                space.key_size.take_if(|_| key_size.is_some());
                space.compressible.take_if(|_| compressible.is_some());
                space.ttl.take_if(|_| ttl.is_some());
                space.first_id.take_if(|_| first_id.is_some());
                space.value_format.take_if(|_| value_format.is_some());
                space.populate_with.take_if(|_| !populate_with.is_empty());
            });
            if let Some(hour) = hour {
                workload.hoagie.get_or_insert_default().hour = *hour;
            }
            if *retire {
                retire_keys(workload)?;
            }
            if *closed_loop {
                make_closed_loop(workload)?;
            }
            let command_names = add_commands(workload, command)?;
            if !command_names.is_empty() && mix.is_empty() {
                workload.mix = command_names.join(",").parse()?;
                workload.classes.iter_mut().for_each(forget_mixes);
            }
        }

        // The flags that `compare` lets the user repeat.
        setups.vary("keys", Label::FlagAndValue, keys, |setup, keys| setup.workload.set_keys(*keys));
        setups.vary("value-size", Label::FlagAndValue, value_size, |Setup { workload, .. }, size| {
            workload.value_size = size.clone();
            in_every_space(workload, |space| space.value_size = None);
        });
        setups.vary_dist(dist);
        setups.vary("walk", Label::FlagAndValue, walk, |Setup { workload, .. }, scale| {
            workload.walk = Some(*scale).filter(|scale| *scale > 0.0);
            in_every_space(workload, |space| space.walk = None);
        });
        setups.vary("mix", Label::Value, mix, |Setup { workload, .. }, mix| {
            workload.mix = mix.clone();
            forget_mixes_of_parts(workload);
        });
        setups.vary("rate", Label::FlagAndValue, rate, |setup, rate| setup.workload.set_rate(*rate));
        setups
            .vary("connections", Label::FlagAndValue, connections, |setup, count| setup.workload.connections = *count);
        setups.vary("pipeline", Label::FlagAndValue, pipeline, |setup, depth| setup.workload.pipeline = Some(*depth));
        setups.vary("on-outage", Label::FlagAndValue, on_outage, |setup, what| setup.workload.on_outage = *what);
        setups.vary("reconnect-every", Label::FlagAndValue, reconnect_every, |setup, requests| {
            setup.workload.reconnect_every = Some(*requests);
        });
        let dist_flag =
            (files.iter().any(|file| !file.workload.classes.is_empty()) && !dist.is_empty()).then_some("--dist");
        if let Some(option) = setups.all.iter().find_map(|setup| setup.workload.option_against_classes()).or(dist_flag)
        {
            console.note(&format!("note: with {option}, the workload's simple fit takes the place of its gap model"));
        }
        Ok(setups)
    }

    /// Whether the user has said how keys are to be drawn.
    pub(in crate::cli) fn chooses_key_distribution(&self) -> bool {
        !self.dist.is_empty() || !self.workload.is_empty() || self.hour.is_some()
    }

    /// Refuses flags that the rest of the workload would leave without effect.
    pub(in crate::cli) fn check_for_use(&self, workload: &Workload) -> Result<()> {
        if !self.keys.is_empty() && workload.hoagie.is_some() {
            return usage("Hoagie's keys follow from its rate and its hour; drop --keys, and change --rate or --hour");
        }
        if self.arrivals.is_some() && !workload.is_open_loop() {
            return usage("--arrivals shapes the gaps of an open loop; add --rate");
        }
        let mixes =
            workload.spaces.iter().map(|space| &space.mix).chain(workload.phases.iter().map(|phase| &phase.mix));
        if self.mget_keys.is_some() && !mixes.flatten().chain([&workload.mix]).any(|mix| mix.weight("mget").is_some()) {
            return usage("--mget-keys sizes each mget; add mget=WEIGHT to --mix");
        }
        Ok(())
    }
}

/// A preset or a workload file, which is displayed as the name that it was loaded by.
struct NamedWorkload {
    name: String,
    workload: Workload,
}

impl NamedWorkload {
    fn load(name: &str) -> Result<Self> {
        Ok(Self { name: name.into(), workload: Workload::load(name)? })
    }

    /// Puts this workload in the place of a command's defaults. Their length and interval stay unless it sets its own.
    fn replace(&self, workload: &mut Workload) {
        let file = &self.workload;
        let defaults = std::mem::replace(workload, file.clone());
        workload.requests = file.requests.or(defaults.requests.filter(|_| !file.has_own_length()));
        if file.interval == Workload::default().interval {
            workload.interval = defaults.interval;
        }
    }
}

impl std::fmt::Display for NamedWorkload {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.name.fmt(f)
    }
}

/// Drops what a workload file says about its keys' names, for a flag that says it anew. A list has its own length too.
fn forget_key_names(workload: &mut Workload, is_list: bool) {
    let default = Workload::default();
    workload.key_size = default.key_size;
    workload.prefix = default.prefix;
    workload.first_id = None;
    workload.set_given("key_size", false);
    workload.set_given("prefix", false);
    if is_list {
        workload.keys = default.keys;
        workload.set_given("keys", false);
    }
    in_every_space(workload, |space| {
        space.key_size = None;
        space.key_format = None;
        space.first_id = None;
        space.key_file = None;
        space.existing_keys = None;
        space.keys.take_if(|_| is_list);
    });
}

/// The same for its values.
fn forget_value_shape(workload: &mut Workload) {
    workload.value_size = Workload::default().value_size;
    workload.value_format = None;
    workload.compressible = Share(0.0);
    workload.set_given("value_size", false);
    in_every_space(workload, |space| {
        space.value_size = None;
        space.value_format = None;
        space.value_file = None;
        space.compressible = None;
    });
}

fn forget_mixes(space: &mut KeySpace) {
    space.mix = None;
    space.first_mix = None;
}

fn forget_mixes_of_parts(workload: &mut Workload) {
    in_every_space(workload, forget_mixes);
    workload.phases.iter_mut().for_each(|phase| phase.mix = None);
}

/// Overwrites `field` if its flag was given.
fn set<T: Clone>(field: &mut T, flag: &Option<T>) {
    if let Some(value) = flag {
        field.clone_from(value);
    }
}

fn retire_keys(workload: &mut Workload) -> Result<()> {
    let Some(hoagie) = &mut workload.hoagie else {
        return usage("--retire is for a working set that moves; add --workload hoagie");
    };
    hoagie.retire = true;
    Ok(())
}

fn make_closed_loop(workload: &mut Workload) -> Result<()> {
    workload.rate = None;
    if workload.is_open_loop() {
        return usage("phases and Hoagie's hours need a schedule; drop --closed-loop, and raise --rate");
    }
    Ok(())
}

/// Adds the custom commands of `--command`, and returns their names.
fn add_commands(workload: &mut Workload, commands: &[String]) -> Result<Vec<String>> {
    let mut names = Vec::new();
    // Each name's steps, and whether the user gave that name.
    let mut steps: BTreeMap<String, (Vec<&str>, bool)> = BTreeMap::new();
    for command in commands {
        // Without a name of its own, a command goes by its first word.
        let verb = command.split_whitespace().next().unwrap_or_default();
        let named = command.split_once('=').filter(|_| verb.contains('='));
        let (name, template) = named.unwrap_or((verb, command));
        // The mix reads `del` as `delete`.
        let name = Some(name.to_lowercase()).filter(|name| name != "del").unwrap_or("delete".into());
        let (earlier, is_named) = steps.entry(name.clone()).or_insert((Vec::new(), named.is_some()));
        if earlier.is_empty() {
            names.push(name);
        } else if !*is_named || named.is_none() {
            return usage(format!(
                "two commands are called '{name}'; name them, as in --command 'first=…', and alike to make them steps"
            ));
        }
        earlier.push(template);
    }
    steps.iter().for_each(|(name, (steps, _))| workload.set_command(name, steps));
    Ok(names)
}
