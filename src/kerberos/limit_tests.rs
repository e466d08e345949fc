//! How many calls may wait on the KDC, and for how long.

use std::sync::mpsc;

use futures_util::FutureExt;
use tokio::{sync::RwLock, time::advance};

use super::*;

#[tokio::test(start_paused = true)]
async fn sixteen_calls_wait_on_a_hung_kdc_and_all_callers_give_up_after_ten_seconds() {
    static KDC: RwLock<()> = RwLock::const_new(());
    let settings = Settings {
        keytab: None,
        initiator_principal: Some("HTTP/kith.example.test@EXAMPLE.TEST".into()),
        gssproxy: false,
    };
    let kerberos = Kerberos::new(settings).unwrap();
    let (began, has_begun) = mpsc::channel();
    let call = || {
        let began = began.clone();
        Box::pin(kerberos.kdc.run(move || {
            began.send(()).unwrap();
            drop(KDC.blocking_read());
            Ok(())
        }))
    };

    let hung = KDC.write().await;
    let mut calls = [(); 17].map(|()| call());
    assert!(calls.iter_mut().all(|call| call.now_or_never().is_none()));
    assert_eq!(has_begun.iter().take(16).count(), 16);
    advance(Duration::from_millis(9_990)).await;
    assert!(calls.iter_mut().all(|call| call.now_or_never().is_none()));
    advance(Duration::from_millis(20)).await;
    for call in calls {
        assert!(call.now_or_never().unwrap().unwrap_err().is_unavailable());
    }

    drop((hung, began));
    assert_eq!(has_begun.iter().count(), 0, "the 17th call was made");
}
