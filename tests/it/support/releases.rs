//! The releases of Redis and Valkey, and running one test on each.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::{Server, shown};

/// The servers of the Redis family that the tests run on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Release {
    /// Debian's.
    Redis7,
    Redis8,
    Valkey9,
}

impl Release {
    pub const ALL: [Self; 3] = [Self::Redis7, Self::Redis8, Self::Valkey9];

    pub fn program(self) -> PathBuf {
        let fetched = match self {
            Self::Redis7 => return "redis-server".into(),
            Self::Redis8 => "redis-8/redis-server",
            Self::Valkey9 => "valkey-9/valkey-server",
        };
        Path::new(env!("CARGO_MANIFEST_DIR")).join("target/servers").join(fetched)
    }

    /// How a result's `target.software` begins.
    pub fn software(self) -> &'static str {
        match self {
            Self::Redis7 => "Redis 7.",
            Self::Redis8 => "Redis 8.",
            Self::Valkey9 => "Valkey 9.",
        }
    }

    pub fn start(self, options: &str) -> Server {
        let line = format!("{} --port {{port}} --bind 127.0.0.1 --save '' {options}", shown(&self.program()));
        Server::start("redis", &line, |_, _, _| {})
    }

    /// A folder to give as PATH, so that `local:redis` starts this release.
    pub fn as_redis_server(self) -> TempDir {
        let (folder, program) = (TempDir::new().unwrap(), which::which(self.program()).unwrap());
        std::os::unix::fs::symlink(program, folder.path().join("redis-server")).unwrap();
        folder
    }
}

/// Makes the tests `NAME::redis_7`, `NAME::redis_8` and `NAME::valkey_9` of `fn NAME(Release)`.
macro_rules! on_each_release {
    ($test:ident) => {
        mod $test {
            use $crate::support::Release;

            #[test]
            fn redis_7() {
                super::$test(Release::Redis7);
            }

            #[test]
            fn redis_8() {
                super::$test(Release::Redis8);
            }

            #[test]
            fn valkey_9() {
                super::$test(Release::Valkey9);
            }
        }
    };
}

/// Makes a test of `fn NAME(Server)` for each release and for memcached, each with a fresh server.
macro_rules! on_each_server {
    ($test:ident) => {
        mod $test {
            use $crate::support::{Release, Server};

            #[test]
            fn redis_7() {
                super::$test(Release::Redis7.start(""));
            }

            #[test]
            fn redis_8() {
                super::$test(Release::Redis8.start(""));
            }

            #[test]
            fn valkey_9() {
                super::$test(Release::Valkey9.start(""));
            }

            #[test]
            fn memcached() {
                super::$test(Server::memcached(""));
            }
        }
    };
}

pub(crate) use {on_each_release, on_each_server};
