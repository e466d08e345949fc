use futures_util::FutureExt;

use super::*;

fn host(n: u32) -> IpAddr {
    std::net::Ipv4Addr::from_bits(0xc000_0200 + n).into()
}

#[tokio::test(start_paused = true)]
async fn failures_stop_guesses_until_the_window_ends() {
    let throttle = Throttle::new();
    for name in ["a", "b", "c"] {
        assert!(throttle.password(host(1), 3, name).await.is_ok());
    }
    tokio::time::advance(Duration::from_secs(60)).await;
    let refusal = throttle.password(host(1), 3, "d").await.err();
    assert_eq!(refusal.map(|r| r.retry_after.as_secs()), Some(240));
    assert!(throttle.password(host(2), 3, "d").await.is_ok());
    tokio::time::advance(Duration::from_secs(240)).await;
    assert!(throttle.password(host(1), 3, "d").await.is_ok());
}

#[tokio::test]
async fn strangers_are_stopped_without_locking_the_user_out() {
    let throttle = Throttle::new();
    let at_home = throttle.password(host(0), 0, "alice").await;
    at_home.expect("admitted").succeed();
    for n in 1..=FAILURES_BY_NAME {
        assert!(throttle.password(host(n), 0, "alice").await.is_ok());
    }
    assert!(throttle.password(host(200), 0, "alice").await.is_err());
    assert!(throttle.password(host(0), 0, "alice").await.is_ok());
}

#[tokio::test]
async fn an_attempt_beyond_the_limit_waits_for_those_in_flight() {
    let throttle = Throttle::new();
    let first = throttle.by_address(host(1), 1).await.expect("admitted");
    let mut second = Box::pin(throttle.by_address(host(1), 1));
    assert!(second.as_mut().now_or_never().is_none());
    first.succeed();
    let second = second.await.expect("admitted after a success");

    let mut third = Box::pin(throttle.by_address(host(1), 1));
    assert!(third.as_mut().now_or_never().is_none());
    drop(second);
    assert!(third.await.is_err());
}

#[tokio::test(start_paused = true)]
async fn a_year_of_guessing_codes_gets_few_guesses_until_one_is_right() {
    let (throttle, start) = (Throttle::new(), Instant::now());
    let mut guesses = 0;
    while start.elapsed() < Duration::from_hours(365 * 24) {
        match throttle.code("alice").await {
            Ok(_) => guesses += 1,
            Err(refusal) => tokio::time::advance(refusal.retry_after).await,
        }
        assert!(guesses < 80);
    }
    throttle.code("alice").await.expect("admitted").succeed();
    for _ in 0..CODE_FAILURES {
        assert!(throttle.code("alice").await.is_ok());
    }
}

#[test]
fn an_ipv6_subscriber_is_one_address() {
    let of = |text: &str| network(text.parse().expect("an address"));
    assert_eq!(of("2001:db8::1"), of("2001:db8::ffff:2"));
    assert_ne!(of("2001:db8::1"), of("2001:db8:0:1::1"));
    assert_eq!(of("::ffff:192.0.2.1"), of("192.0.2.1"));
}

const PAUSE: Duration = Duration::from_secs(65);

#[tokio::test(start_paused = true)]
async fn failed_binds_count_for_as_long_as_each_follows_the_last_within_the_pause() {
    let throttle = Throttle::new();
    let bind = || throttle.bind("alice", Some((3, PAUSE)));
    for _ in 0..3 {
        tokio::time::advance(Duration::from_secs(59)).await;
        let slow = bind().await.expect("admitted");
        tokio::time::advance(Duration::from_secs(10)).await;
        drop(slow);
    }
    assert_eq!(bind().await.err().map(|r| r.retry_after), Some(PAUSE));
    tokio::time::advance(PAUSE).await;
    for _ in 0..3 {
        assert!(bind().await.is_ok());
    }
}
