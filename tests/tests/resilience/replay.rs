use std::sync::{Arc, Mutex};

use futures_util::stream;

use crate::support::*;

fn in_pieces(length: usize) -> Body {
    let pieces: Vec<_> = vec![b'x'; length].chunks(7).map(Bytes::copy_from_slice).collect();
    Body::from_stream(stream::iter(pieces.into_iter().map(Ok::<_, BoxError>)))
}

#[tokio::test]
async fn a_replayed_body_is_identical_trailers_included() {
    for client in versions() {
        let (flaky, spare) = (Fake::always(503, ""), Fake::always(200, ""));
        let list = Failover::builder()
            .upstream(flaky.behind(api().retry(RetryPolicy::new()), &client).await)
            .upstream(spare.behind(UpstreamLayer::builder("spare"), &client).await);
        let mut random = fastrand::Rng::with_seed(6);
        let data: Vec<u8> = (0..200_000).map(|_| random.u8(..)).collect();
        let (feed, body) = pipe("");
        data.chunks(9000).for_each(|piece| feed.send(piece.to_vec()));
        feed.trailers("x-checksum", "abc");
        drop(feed);
        let upload = request("PUT", "/", &[("trailer", "x-checksum")], body);
        assert_eq!(Gateway::new(list.build(), &client).await.send(upload).await.status, 200);
        assert_eq!((flaky.calls(), spare.calls()), (3, 1));
        for seen in [flaky.seen(), spare.seen()].concat() {
            assert!(seen.body == data);
            assert_eq!(seen.trailers.unwrap()["x-checksum"], "abc");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_up_to_the_limit_is_replayed_and_a_larger_one_goes_once_whole() {
    let bodies: [fn(usize) -> Body; 2] = [in_pieces, |length| vec![b'x'; length].into()];
    for (body, (length, calls)) in
        bodies.into_iter().flat_map(|b| [(0, 2), (100, 2), (101, 1), (900, 1)].map(|l| (b, l)))
    {
        let lengths =
            |fake: &Fake| fake.seen().iter().map(|seen| seen.body.len()).collect::<Vec<_>>();
        let fake = Fake::always(503, "");
        let upstream =
            wrap(api().retry(RetryPolicy::new().attempts(2).max_replay_bytes(100)), &fake);
        assert_eq!(ask(&upstream, request("PUT", "/", &[], body(length))).await.status, 503);
        assert_eq!(lengths(&fake), vec![length; calls]);

        let fake = Fake::always(503, "");
        let list = Failover::builder().upstream(named("a", &fake)).upstream(named("b", &fake));
        let list = list.max_replay_bytes(100).build();
        assert_eq!(ask(&list, request("PUT", "/", &[], body(length))).await.status, 503);
        assert_eq!(lengths(&fake), vec![length; calls]);
    }
}

#[tokio::test]
async fn a_body_past_the_limit_that_nobody_has_read_still_moves_on() {
    let spare = Fake::always(200, "");
    let list =
        Failover::builder().upstream(named("a", &Fake::refusing())).upstream(named("b", &spare));
    let reply =
        ask(&list.max_replay_bytes(10).build(), request("POST", "/", &[], in_pieces(900))).await;
    assert_eq!((reply.status.as_u16(), spare.seen()[0].body.len()), (200, 900));
}

#[tokio::test(start_paused = true)]
async fn a_retry_in_mid_upload_gets_it_all_and_the_earlier_attempt_breaks() {
    let abandoned = Arc::new(Mutex::new(None));
    let kept = abandoned.clone();
    let fake = Fake::raw(move |n, mut request| {
        let kept = kept.clone();
        async move {
            if n > 0 {
                return reply(200, &[], request.collect().await?.to_bytes());
            }
            request.frame().await;
            *kept.lock().unwrap() = Some(request.into_body());
            reply(503, &[], "")
        }
    });
    let (upstream, (feed, body)) = (wrap(api().retry(RetryPolicy::new()), &fake), pipe("early "));
    let finish = async {
        until(|| fake.calls() == 2).await;
        feed.send("late");
        drop(feed);
    };
    let (reply, ()) = tokio::join!(ask(&upstream, request("PUT", "/", &[], body)), finish);
    assert_eq!(reply.text(), "early late");
    let earlier = abandoned.lock().unwrap().take().unwrap();
    assert!(earlier.collect().await.is_err());
}

#[tokio::test(start_paused = true)]
async fn a_broken_upload_is_the_clients_fault_and_goes_nowhere_else() {
    let fake = Fake::always(200, "");
    let list = Failover::builder().upstream(wrap(api().retry(RetryPolicy::new()), &fake));
    let list = list.upstream(named("b", &fake)).build();
    assert_fault(&ask(&list, request("PUT", "/", &[], breaking("half"))).await, 400, "bad_request");
    assert_eq!(fake.calls(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_request_that_cannot_be_replayed_spends_none_of_the_budget() {
    let fake = Fake::always(503, "");
    let policy = RetryPolicy::new().budget_min_per_second(0).budget_percent(50).max_replay_bytes(1);
    let upstream = wrap(api().retry(policy), &fake);
    for body in ["large", "large", "large", ""] {
        ask(&upstream, request("PUT", "/", &[], body)).await;
    }
    assert_eq!(fake.calls(), 6);
}

#[test]
fn a_100_mib_upload_passes_in_flat_memory() {
    static PIECE: [u8; 1 << 16] = [b'x'; 1 << 16];
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let upload = async |client: Client| {
        let counter = Fake::raw(|_, mut request| async move {
            let mut length = 0;
            while let Some(frame) = request.frame().await {
                length += frame?.data_ref().map_or(0, Bytes::len);
            }
            reply(200, &[], length.to_string())
        });
        let layer = api().retry(RetryPolicy::new()).breaker(Breaker::new());
        let list = Failover::builder().upstream(counter.behind(layer, &client).await).build();
        let pieces = (0..1600).map(|_| Ok::<_, BoxError>(Bytes::from_static(&PIECE)));
        let upload = request("PUT", "/", &[], Body::from_stream(stream::iter(pieces)));
        assert_eq!(
            Gateway::new(list, &client).await.send(upload).await.text(),
            (100 << 20).to_string()
        );
    };
    for client in versions() {
        let memory = allocation_counter::measure(|| runtime.block_on(upload(client)));
        assert!(memory.bytes_max < 16 << 20, "{memory:?}");
    }
}
