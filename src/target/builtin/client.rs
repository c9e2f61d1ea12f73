//! One connection's transaction and watched keys.

use bytes::BytesMut;

use super::command::{Command, OK};
use super::store::Store;
use crate::protocol::write_resp_header;

/// The commands since MULTI.
#[derive(Default)]
struct Transaction {
    /// The verb and the arguments of each.
    commands: Vec<Vec<Vec<u8>>>,
    has_bad_command: bool,
}

#[derive(Default)]
pub(super) struct Client {
    /// Each key with its count of changes when the watch began.
    watched: Vec<(Vec<u8>, u64)>,
    transaction: Option<Transaction>,
    /// About what the transaction's commands take.
    pub queued_bytes: usize,
}

impl Client {
    pub(super) fn execute(&mut self, words: &[&[u8]], store: &mut Store, out: &mut BytesMut) {
        let is = |name: &str| words.first().is_some_and(|verb| verb.eq_ignore_ascii_case(name.as_bytes()));
        let reply: &[u8] = match &mut self.transaction {
            None if is("WATCH") && words.len() > 1 => {
                self.watched.extend(words[1..].iter().map(|key| (key.to_vec(), store.watch(key))));
                OK
            }
            None if is("UNWATCH") => {
                self.unwatch(store);
                OK
            }
            None if is("MULTI") => {
                self.transaction = Some(Transaction::default());
                OK
            }
            None if is("EXEC") => b"-ERR EXEC without MULTI\r\n",
            None => match Command::parse(words) {
                Ok(command) => return command.run(store, out),
                Err(reply) => reply,
            },
            Some(_) if is("WATCH") => b"-ERR WATCH inside MULTI is not allowed\r\n",
            Some(_) if is("MULTI") => b"-ERR MULTI calls can not be nested\r\n",
            Some(transaction) if is("EXEC") => {
                let transaction = std::mem::take(transaction);
                return self.commit(&transaction, store, out);
            }
            Some(transaction) => match Command::parse(words) {
                Ok(_) => {
                    transaction.commands.push(words.iter().map(|word| word.to_vec()).collect());
                    self.queued_bytes += words.iter().map(|word| word.len() + size_of::<Vec<u8>>()).sum::<usize>();
                    b"+QUEUED\r\n"
                }
                Err(reply) => {
                    transaction.has_bad_command = true;
                    reply
                }
            },
        };
        out.extend_from_slice(reply);
    }

    fn commit(&mut self, transaction: &Transaction, store: &mut Store, out: &mut BytesMut) {
        self.transaction = None;
        self.queued_bytes = 0;
        let has_conflict = self.unwatch(store);
        if transaction.has_bad_command {
            out.extend_from_slice(b"-EXECABORT Transaction discarded because of previous errors.\r\n");
        } else if has_conflict {
            out.extend_from_slice(b"*-1\r\n");
        } else {
            write_resp_header(out, b'*', transaction.commands.len());
            for words in &transaction.commands {
                self.execute(&words.iter().map(Vec::as_slice).collect::<Vec<_>>(), store, out);
            }
        }
    }

    /// Ends every watch, and says whether any of the keys has changed.
    pub(super) fn unwatch(&mut self, store: &mut Store) -> bool {
        let mut has_changed = false;
        for (key, changes) in self.watched.drain(..) {
            has_changed |= store.unwatch(&key) != changes;
        }
        has_changed
    }
}
