//! The event loop: watches feed the plan, and what it renders is written if it differs from what is stored.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    pin::pin,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use k8s_openapi::api::{coordination::v1::LeaseSpec, events::v1::Event as EventObject};
use kube::{Client, runtime::watcher};
use serde_json::Value;
use tokio::{sync::mpsc, task::JoinSet};
use tracing::{debug, info, warn};
use vpws_api::names;
use vpws_runtime::{Health, Objects, Raw, Scrape, Update, is_status, sleep_until, watch};

use crate::{
    Options, decode,
    events::{self, Event, Summary},
    leader::Election,
    ledger::{Ledger, digest},
    metrics::Metrics,
    plan::{Desired, Key, Kind, Plan, Target},
    schedule::Schedule,
    uninstall,
};

const WRITES_AT_ONCE: usize = 16;
/// The rest are kept free for specs, so that a new wire does not queue behind thousands of statuses.
const STATUS_WRITES_AT_ONCE: usize = 8;
/// Events are a courtesy: in a storm the oldest are dropped.
const MOST_QUEUED_EVENTS: usize = 1000;

pub async fn run(options: &Options) -> Result<()> {
    let mut stop = pin!(vpws_runtime::termination()?);
    let client = Client::try_default().await.context("no Kubernetes configuration")?;
    let namespace = &options.process.namespace;
    if let Some(daemon_set) = &options.uninstall {
        return uninstall::clean_nodes(client, namespace, daemon_set).await;
    }
    let (health, mut scrapes) = Health::serve((options.process.http_host, options.http_port).into()).await?;
    let identity = format!("{}_{}", std::env::var("HOSTNAME").unwrap_or_default(), hex::encode(random::<4>()?));
    let (mut election, metrics) = (Election::new(&client, namespace, identity.clone(), health), Metrics::new());
    loop {
        let follow = async {
            while let Some(scrape) = scrapes.recv().await {
                drop(scrape.reply.send(metrics.render(None)));
            }
        };
        let until = tokio::select! {
            until = election.win() => until,
            () = follow => anyhow::bail!("the HTTP server stopped"),
            () = &mut stop => return Ok(()),
        };
        info!("leading");
        let plan = Plan::new(options.settings.clone(), namespace, hex::encode(random::<16>()?).into_bytes());
        let leader = Leader::new(&client, namespace, &identity, plan, &metrics);
        tokio::select! {
            // After a stall, the Lease is looked at before anything more is written.
            biased;
            () = election.keep(until) => warn!("lost the lead"),
            () = &mut stop => break,
            outcome = leader.run(&mut scrapes) => outcome?,
        }
    }
    if !matches!(tokio::time::timeout(Duration::from_secs(2), election.resign()).await, Ok(Ok(()))) {
        warn!("could not give the Lease up; the next leader waits for it to run out");
    }
    Ok(())
}

fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| anyhow::anyhow!("no random numbers: {error}"))?;
    Ok(bytes)
}

/// A write in flight.
struct Write {
    target: Target,
    since: Instant,
    digest: u64,
    summary: Option<Summary>,
    events: Vec<Event>,
}

enum Outcome {
    /// No object comes back from a deletion.
    Write(Box<Write>, Result<Option<Raw>>),
    Event(Result<Raw>),
}

/// Everything that lasts for one term of leadership.
struct Leader<'a> {
    client: &'a Client,
    namespace: &'a str,
    identity: &'a str,
    metrics: &'a Metrics,
    plan: Plan,
    ledger: Ledger,
    schedule: Schedule,
    unlisted: BTreeSet<Kind>,
    /// When each agent's Lease runs out, by this process's clock.
    agents: HashMap<String, Instant>,
    events: VecDeque<(String, Value)>,
    in_flight: JoinSet<Outcome>,
}

impl<'a> Leader<'a> {
    fn new(client: &'a Client, namespace: &'a str, identity: &'a str, plan: Plan, metrics: &'a Metrics) -> Self {
        let (ledger, schedule, agents, events, in_flight) = Default::default();
        Self {
            client,
            namespace,
            identity,
            metrics,
            plan,
            ledger,
            schedule,
            unlisted: decode::KINDS.into(),
            agents,
            events,
            in_flight,
        }
    }

    async fn run(mut self, scrapes: &mut mpsc::Receiver<Scrape>) -> Result<()> {
        let ((sender, mut updates), mut watches) = (mpsc::channel(256), JoinSet::new());
        for kind in decode::KINDS {
            let (namespace, config) = match kind {
                Kind::Secret => (self.namespace, watcher::Config::default().fields("type!=helm.sh/release.v1")),
                Kind::Lease => (self.namespace, watcher::Config::default().labels(names::NODE_LABEL)),
                _ => ("", watcher::Config::default()),
            };
            watches.spawn(watch(
                Objects::new(self.client, decode::resource(kind), namespace),
                config,
                kind,
                sender.clone(),
            ));
        }
        let (mut batch, mut agent_check) = (Vec::new(), tokio::time::interval(Duration::from_secs(1)));
        loop {
            let deadline = self.schedule.deadline().filter(|_| self.can_write());
            tokio::select! {
                _ = updates.recv_many(&mut batch, 256) => batch.drain(..).for_each(|(kind, update)| self.observe(kind, update)),
                Some(outcome) = self.in_flight.join_next() => self.conclude(outcome?),
                Some(scrape) = scrapes.recv() => drop(scrape.reply.send(self.metrics.render(Some(&self.plan)))),
                _ = agent_check.tick() => self.expire_agents(),
                () = sleep_until(deadline) => {}
                Some(_) = watches.join_next() => anyhow::bail!("a watch ended"),
            }
            let now = Instant::now();
            self.plan.settle().into_iter().for_each(|target| self.schedule.mark(target, now));
            for (key, finding) in self.plan.take_warnings() {
                warn!(name = &*key.name, "{}", finding.message);
                // kubectl looks a node's Events up by its name in the place of its UID.
                self.queue_event(
                    Event { warning: true, reason: finding.reason.to_string(), note: finding.message },
                    &key,
                    Some(&key.name),
                );
            }
            self.start_writes(now);
        }
    }

    fn observe(&mut self, kind: Kind, update: Update) {
        let node = |name: &str| {
            name.strip_prefix(names::AGENT_LEASE_PREFIX).filter(|_| kind == Kind::Lease).map(str::to_owned)
        };
        let drifted = match update {
            Update::Put(object) => {
                if let Some(node) = node(object.name()) {
                    let seconds =
                        object.spec::<LeaseSpec>().ok().and_then(|spec| spec.lease_duration_seconds).unwrap_or(0);
                    self.plan.set_agent_alive(&node, true);
                    self.agents.insert(
                        node,
                        Instant::now() + Duration::from_secs(seconds.clamp(0, 3600).unsigned_abs().into()),
                    );
                }
                decode::put(
                    &mut self.plan,
                    &mut self.ledger,
                    &Key::new(kind, object.namespace(), object.name()),
                    &object,
                )
            }
            Update::Delete { namespace, name } => {
                decode::delete(&mut self.plan, &mut self.ledger, &Key::new(kind, &namespace, &name))
            }
            Update::Synced => {
                if self.unlisted.remove(&kind) && self.unlisted.is_empty() {
                    self.plan.start();
                    info!("every resource is read");
                }
                Vec::new()
            }
        };
        drifted.into_iter().for_each(|target| self.schedule.mark(target, Instant::now()));
    }

    fn expire_agents(&mut self) {
        let now = Instant::now();
        for (node, _) in self.agents.extract_if(|_, until| *until <= now) {
            warn!(node, "the agent has stopped reporting");
            self.plan.set_agent_alive(&node, false);
        }
    }

    fn can_write(&self) -> bool {
        self.unlisted.is_empty() && self.in_flight.len() < WRITES_AT_ONCE
    }

    fn start_writes(&mut self, now: Instant) {
        while self.can_write() {
            let Some((target, since)) = self.schedule.next(now, self.in_flight.len() >= STATUS_WRITES_AT_ONCE) else {
                break;
            };
            let Some(rendered) = self.plan.render(&target) else {
                self.schedule.done(&target);
                continue;
            };
            let digest = match &rendered.desired {
                Desired::Absent => None,
                Desired::Object(content) | Desired::Status { status: content, .. } => Some(digest(content)),
            };
            if digest == self.ledger.digest(&target) {
                self.schedule.done(&target);
            } else if now < since + rendered.patience {
                self.schedule.defer(target, since + rendered.patience);
            } else {
                self.schedule.begin(&target);
                self.write(
                    Write { target, since, digest: digest.unwrap_or(0), summary: None, events: Vec::new() },
                    rendered.desired,
                );
            }
        }
        while self.schedule.is_idle() && self.in_flight.len() < 2 {
            let Some((namespace, event)) = self.events.pop_front() else { break };
            let events = Objects::of::<EventObject>(self.client, &namespace);
            self.in_flight.spawn(async move { Outcome::Event(events.create(event).await) });
        }
    }

    fn write(&mut self, mut write: Write, mut desired: Desired) {
        if let Desired::Status { status, .. } = &mut desired {
            write.events = events::compare(self.ledger.summary(&write.target), status);
            write.summary = Summary::of(status);
        }
        let key = write.target.key().clone();
        let objects = Objects::new(self.client, decode::resource(key.kind), &key.namespace);
        self.in_flight.spawn(async move {
            let result = match desired {
                Desired::Absent => objects.delete(&key.name).await.map(|()| None),
                Desired::Object(body) => objects.apply(&key.name, body).await.map(Some),
                Desired::Status { uid, status } => objects.set_status(&key.name, &uid, status).await.map(Some),
            };
            Outcome::Write(Box::new(write), result)
        });
    }

    fn conclude(&mut self, outcome: Outcome) {
        let (write, result) = match outcome {
            Outcome::Write(write, result) => (write, result),
            Outcome::Event(result) => {
                self.metrics.count_write("Event", result.is_ok());
                return result.err().into_iter().for_each(|error| debug!("cannot create an Event: {error:#}"));
            }
        };
        let Write { target, since, digest, summary, events } = *write;
        let key = target.key();
        self.metrics.count_write(&format!("{:?}", key.kind), result.is_ok());
        match &result {
            Ok(Some(object)) => {
                events.into_iter().for_each(|event| self.queue_event(event, key, object.metadata.uid.as_deref()));
                if matches!(target, Target::Spec(_)) {
                    self.metrics.reconcile.observe(since.elapsed().as_secs_f64());
                    self.ledger.record(target.clone(), object.version(), digest, summary);
                } else if self.ledger.digest(&target).is_some() {
                    self.ledger.record(target.clone(), object.version(), digest, summary);
                }
            }
            Ok(None) => drop(self.ledger.forget(&target)),
            Err(error) if is_status(error, 404) || is_status(error, 409) => {
                debug!(?key, "a write was overtaken: {error:#}")
            }
            Err(error) => warn!(kind = ?key.kind, name = &*key.name, "cannot write: {error:#}"),
        }
        self.schedule.finish(target, result.is_err().then_some(since), Instant::now());
    }

    fn queue_event(&mut self, event: Event, about: &Key, uid: Option<&str>) {
        if self.events.len() == MOST_QUEUED_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event.render(about, uid, self.identity));
    }
}
