//! `/healthz`, `/readyz` and `/metrics`.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result};
use tokio::{
    net::TcpListener,
    sync::{mpsc, oneshot},
};
use warp::{Filter, Reply, http::StatusCode, reply};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// A request for the metrics, which the event loop answers.
pub struct Scrape {
    /// The caller's bearer token.
    pub token: Option<String>,
    pub reply: oneshot::Sender<String>,
}

#[derive(Clone)]
pub struct Health {
    ready: Arc<AtomicBool>,
}

impl Health {
    /// The server shares its thread with the event loop, so an answer to `/healthz` shows that the loop is not stuck.
    pub async fn serve(address: SocketAddr) -> Result<(Self, mpsc::Receiver<Scrape>)> {
        let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
        let (health, (scrapes, receiver)) = (Self { ready: Arc::default() }, mpsc::channel(4));
        let ready = health.ready.clone();
        let readyz = warp::path!("readyz").map(move || match ready.load(Ordering::Relaxed) {
            true => reply::with_status("ok\n", StatusCode::OK),
            false => reply::with_status("not ready\n", StatusCode::SERVICE_UNAVAILABLE),
        });
        let metrics =
            warp::path!("metrics").and(warp::header::optional("authorization")).then(move |header: Option<String>| {
                let (reply, answer) = oneshot::channel();
                let token = header.and_then(|header| Some(header.strip_prefix("Bearer ")?.to_owned()));
                // A full queue drops the request, and with it the reply's sender.
                drop(scrapes.try_send(Scrape { token, reply }));
                async move {
                    match tokio::time::timeout(Duration::from_secs(10), answer).await {
                        Ok(Ok(text)) => reply::with_header(text, "content-type", OPEN_METRICS).into_response(),
                        _ => StatusCode::SERVICE_UNAVAILABLE.into_response(),
                    }
                }
            });
        let routes = warp::get().and(warp::path!("healthz").map(|| "ok\n").or(readyz).or(metrics));
        tokio::spawn(warp::serve(routes).incoming(listener).run());
        Ok((health, receiver))
    }

    pub fn set_ready(&self, ready: bool) {
        self.ready.store(ready, Ordering::Relaxed);
    }
}
