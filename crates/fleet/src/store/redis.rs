//! The store in Redis or Valkey, alone or as a cluster.
//!
//! All keys are in one hash slot, so a cluster needs only one connection: to that slot's owner.

use std::{
    collections::VecDeque, future::poll_fn, io, pin::pin, sync::Mutex, task::Poll, time::Duration,
};

use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, ErrorKind, FromRedisValue,
    IntoConnectionInfo, RedisError, RedisResult, ServerErrorKind, Value,
    aio::MultiplexedConnection, cmd,
};
use tokio::{runtime::Handle, sync::oneshot, task::spawn_blocking};
use tower_faultline_core::{
    BoxError, ConfigError,
    panic::{catch, lock},
};

use super::{Entry, Store};

const MAX_NODES: usize = 16;

// Both scripts see the first 64 KiB of a string, and an empty string for a key of another type.
macro_rules! script {
    ($body:literal) => {
        concat!(
            "local function read(key)
               local value = redis.pcall('GETRANGE', key, 0, 65535)
               return type(value) == 'string' and value or ''
             end\n",
            $body
        )
    };
}

const GET: &str = script!(
    "local found = {}
     for at, key in ipairs(KEYS) do
       local left = redis.call('PTTL', key)
       found[at] = {left, left ~= -2 and read(key) or ''}
     end
     return found"
);

// The arguments are whether the key should exist, its expected value, the new value, and that one's
// milliseconds. As with PTTL, -1 is for ever and -2 is absent.
const SWAP: &str = script!(
    "local key = KEYS[1]
     if redis.call('EXISTS', key) ~= tonumber(ARGV[1]) or read(key) ~= ARGV[2] then return 0 end
     if ARGV[4] == '-2' then redis.call('DEL', key)
     elseif ARGV[4] == '-1' then redis.call('SET', key, ARGV[3])
     else redis.call('SET', key, ARGV[3], 'PX', ARGV[4]) end
     return 1"
);

pub(crate) struct RedisStore {
    info: ConnectionInfo,
    /// The nodes to try in turn. One of them is always the URL's.
    nodes: Mutex<VecDeque<ConnectionAddr>>,
    /// A call takes this and returns it on success, so one that fails or is dropped discards it.
    idle: Mutex<Option<MultiplexedConnection>>,
}

impl RedisStore {
    pub(crate) fn new(url: &str) -> Result<Self, ConfigError> {
        // The parser's errors can quote parts of the URL.
        let info = url.trim().into_connection_info().map_err(|_| {
            let problem = "must be a URL such as \"redis://127.0.0.1:6379\" or \
                \"rediss://user:password@host:6379/0\", with its password percent-encoded";
            ConfigError::new("redis", problem)
        })?;
        if let ConnectionAddr::TcpTls { insecure, .. } = info.addr() {
            if *insecure {
                let problem = "`#insecure` is not supported. Name your CA in `SSL_CERT_FILE`";
                return Err(ConfigError::new("redis", problem));
            }
            // The redis crate calls this, so its panic would otherwise come later, in the task.
            #[allow(deprecated)]
            catch(rustls::ClientConfig::builder).map_err(|_| {
                ConfigError::new("redis", "TLS needs a default rustls `CryptoProvider` installed")
            })?;
        }
        let nodes = Mutex::new([info.addr().clone()].into());
        Ok(Self { info, nodes, idle: Mutex::default() })
    }

    async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, BoxError> {
        let idle = lock(&self.idle).take();
        let mut reply = self.query_on(idle, command).await;
        if let Some(owner) = reply.as_ref().err().and_then(|error| self.moved_to(error)) {
            self.learn([owner]);
            reply = self.query_on(None, command).await;
        }
        // A server that does not know a command quotes its arguments, even those of `HELLO`.
        reply.map_err(|error| match self.info.redis_settings().password() {
            Some(password) if !password.is_empty() => {
                error.to_string().replace(password, "[redacted]").into()
            }
            _ => error.to_string().into(),
        })
    }

    async fn query_on<T: FromRedisValue>(
        &self,
        idle: Option<MultiplexedConnection>,
        command: &Cmd,
    ) -> RedisResult<T> {
        let mut connection = match idle {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        let reply = command.query_async(&mut connection).await?;
        *lock(&self.idle) = Some(connection);
        Ok(reply)
    }

    async fn connect(&self) -> RedisResult<MultiplexedConnection> {
        let node = {
            let mut nodes = lock(&self.nodes);
            let node = nodes.pop_front().unwrap_or_else(|| self.info.addr().clone());
            nodes.push_back(node.clone());
            node
        };
        let mut connection = open(Client::open(self.info.clone().set_addr(node.clone()))?).await?;
        // This fails on a server that is not in a cluster.
        if let Ok(ranges) = cmd("CLUSTER").arg("SLOTS").query_async(&mut connection).await {
            let others = cluster_nodes(ranges).filter_map(|(host, port)| self.node(&host, port));
            self.learn(others.filter(|other| *other != node));
        }
        Ok(connection)
    }

    /// Puts `found` at the front of the nodes to try.
    fn learn(&self, found: impl IntoIterator<Item = ConnectionAddr>) {
        let mut nodes = lock(&self.nodes);
        for node in found {
            nodes.retain(|known| *known != node);
            nodes.push_front(node);
        }
        nodes.truncate(MAX_NODES);
        if !nodes.contains(self.info.addr()) {
            nodes.push_back(self.info.addr().clone());
        }
    }

    fn moved_to(&self, error: &RedisError) -> Option<ConnectionAddr> {
        let moved = error.kind() == ErrorKind::Server(ServerErrorKind::Moved);
        let (host, port) = error.redirect_node().filter(|_| moved)?.0.rsplit_once(':')?;
        self.node(host.trim_matches(['[', ']']), port.parse().ok()?)
    }

    /// Another node of the cluster, reached as the URL's is. An empty host means the same host.
    fn node(&self, new_host: &str, new_port: u16) -> Option<ConnectionAddr> {
        let mut node = self.info.addr().clone();
        let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) =
            &mut node
        else {
            return None;
        };
        if !new_host.is_empty() {
            new_host.clone_into(host);
        }
        *port = new_port;
        Some(node)
    }
}

/// Connects on a blocking thread, until this future is dropped.
///
/// The redis crate reads the system's certificates from disk for each TLS connection. While Redis
/// is down, that would hold up the calls on one of the runtime's threads twice a second.
async fn open(client: Client) -> RedisResult<MultiplexedConnection> {
    let (mut sender, receiver) = oneshot::channel();
    spawn_blocking(move || {
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let mut connecting = pin!(client.get_multiplexed_async_connection_with_config(&config));
        let result = Handle::current().block_on(poll_fn(|cx| match sender.poll_closed(cx) {
            Poll::Ready(()) => Poll::Ready(Err(io::Error::other("cancelled").into())),
            Poll::Pending => connecting.as_mut().poll(cx),
        }));
        let _ = sender.send(result);
    });
    receiver.await.map_err(io::Error::other)?
}

/// The hosts and ports in a reply to `CLUSTER SLOTS`. Each range is two numbers and then its nodes.
fn cluster_nodes(ranges: Vec<Vec<Value>>) -> impl Iterator<Item = (String, u16)> {
    ranges.into_iter().flatten().filter_map(|node| {
        let [host, port, ..] = node.as_sequence()? else { return None };
        Some((String::from_redis_value_ref(host).ok()?, u16::from_redis_value_ref(port).ok()?))
    })
}

impl Store for RedisStore {
    async fn get(&self, keys: &[String]) -> Result<Vec<Option<Entry>>, BoxError> {
        // While all is well no key exists, and this is the only command.
        if keys.is_empty() || self.query::<u64>(cmd("EXISTS").arg(keys)).await? == 0 {
            return Ok(vec![None; keys.len()]);
        }
        let found: Vec<(i64, Vec<u8>)> =
            self.query(cmd("EVAL").arg(GET).arg(keys.len()).arg(keys)).await?;
        let entry = |(left, value): (i64, Vec<u8>)| {
            (left != -2).then(|| Entry::new(value, left.try_into().ok().map(Duration::from_millis)))
        };
        Ok(found.into_iter().map(entry).collect())
    }

    async fn swap(
        &self,
        key: &str,
        expected: Option<&[u8]>,
        new: Option<&Entry>,
    ) -> Result<bool, BoxError> {
        let left = new.map_or(-2, |new| {
            new.expires_in.map_or(-1, |left| left.as_millis().clamp(1, 1 << 52) as i64)
        });
        let mut command = cmd("EVAL");
        command.arg(SWAP).arg(1).arg(key);
        command.arg(u8::from(expected.is_some())).arg(expected.unwrap_or_default());
        command.arg(new.map(Entry::value).unwrap_or_default()).arg(left);
        self.query(&command).await
    }
}
