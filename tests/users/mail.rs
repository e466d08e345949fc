//! An address is verified for one user at most.

use serde_json::json;

use super::{change, route, userinfo};
use crate::harness::*;

#[tokio::test]
async fn an_address_that_two_users_have_is_verified_only_for_the_first() {
    let node = Node::shared().await;
    let (admin, address) = (node.admin().await, unique("desk") + "@example.test");
    let client = admin.create_client(json!({})).await;
    // The later of the two users gets the address first.
    let (second, first) = (unique("ann"), unique("bo"));
    admin.create_user(&second, &[]).await;
    admin.create_user(&first, &[]).await;
    let set = async |name: &str, address: &str| {
        change(&admin, name, json!({ "email": address }))
            .await
            .expect(200);
    };
    set(&first, &address).await;
    set(&second, &address.to_uppercase()).await;
    let browsers = [node.sign_in(&first).await, node.sign_in(&second).await];
    let is_verified =
        async |n: usize| userinfo(&browsers[n], &client).await["email_verified"] == true;
    assert_eq!([is_verified(0).await, is_verified(1).await], [true, false]);

    set(&first, &address.replace("desk", "Desk")).await;
    assert_eq!([is_verified(0).await, is_verified(1).await], [true, false]);

    set(&first, &format!("own.{address}")).await;
    assert_eq!([is_verified(0).await, is_verified(1).await], [true, true]);
    set(&first, &address).await;
    assert_eq!([is_verified(0).await, is_verified(1).await], [false, true]);

    admin.delete(&route(&second)).await.expect(204);
    assert!(is_verified(0).await);
}
