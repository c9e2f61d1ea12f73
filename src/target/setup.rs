//! Sends the commands of `--setup`.

use super::{Admin, Routes, Topology};
use crate::error::{Result, failed};
use crate::format::printable;
use crate::workload::setup_command;

impl Topology {
    /// Sends each command to each primary. In a cluster, one with a key goes only to the primary that has the key.
    pub(crate) async fn send_setup(&self, templates: &[String]) -> Result<()> {
        let (routes, _) = self.routes();
        for command in templates.iter().map(|template| setup_command(template)) {
            let command = command?;
            let key = command.key.as_ref().filter(|_| matches!(*routes, Routes::Cluster { .. }));
            let owner = key.map(|key| routes.route(key, false, 0).0);
            let gets_it = |index: usize| match owner {
                Some(owner) => index == owner,
                None => routes.is_primary(index) || (command.loads_script && routes.uses(index)),
            };
            let request =
                redis::pipe().add_command(redis::Cmd::new().arg(&command.words).clone()).ignore_errors().clone();
            for (_, server) in self.servers().iter().enumerate().filter(|(index, _)| gets_it(*index)) {
                let send = async |admin: &mut Admin| match admin.query::<Vec<redis::Value>>(&request).await?.first() {
                    Some(redis::Value::ServerError(error)) => {
                        Err(format!("{} {}", error.code(), error.details().unwrap_or_default()))
                    }
                    _ => Ok(()),
                };
                Admin::ask(server, send).await.map_err(|why| {
                    let verb = printable(&String::from_utf8_lossy(&command.words[0]));
                    let why = printable(&why);
                    failed!(
                        "{} failed the {verb} of --setup: {why}; mend the command, or make it safe to repeat",
                        server.address
                    )
                })?;
            }
        }
        Ok(())
    }
}
