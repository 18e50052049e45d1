//! A service under tokio. Requests commit without blocking the runtime, and another task
//! hears of each order once it is durable.

use nought::watch::Change;
use nought::{Db, Error, Result, TypedTable};
use tokio::task::JoinSet;

const LAMPS: u32 = 30;

#[derive(Clone)]
struct Shop {
    db: Db,
    stock: TypedTable<String, u32>,
    /// The item of each customer.
    orders: TypedTable<u32, String>,
}

impl Shop {
    /// Says whether the item was in stock.
    async fn order(self, customer: u32, item: &str) -> Result<bool> {
        loop {
            let mut tx = self.db.begin();
            let Some(left) = tx.typed(&self.stock).get(item)?.unwrap_or(0).checked_sub(1) else {
                return Ok(false);
            };
            tx.typed(&self.stock).insert(item, &left)?;
            tx.typed(&self.orders).insert(&customer, &item.to_owned())?;
            match tx.commit_async().await {
                Err(Error::Conflict) => continue,
                outcome => return outcome.map(|()| true),
            }
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let db = Db::open(directory.path())?;
    let (stock, orders) = (db.table("stock")?.typed(), db.table("orders")?.typed());
    let shop = Shop { db, stock, orders };
    shop.stock.insert("lamp", &LAMPS)?;

    let mut changes = shop.orders.watch(());
    let shipping = tokio::spawn(async move {
        let mut parcels = 0;
        loop {
            match changes.recv_async().await {
                Ok(commit) => {
                    let is_order = |change: &&_| matches!(change, Change::Insert { .. });
                    parcels += commit.iter().filter(is_order).count();
                }
                Err(Error::Closed) => return Ok(parcels),
                Err(error) => return Err(error),
            }
        }
    });

    let requests = (0..50).map(|customer| shop.clone().order(customer, "lamp"));
    let mut sold = 0;
    for outcome in JoinSet::from_iter(requests).join_all().await {
        sold += u32::from(outcome?);
    }
    shop.db.close()?;
    let parcels = shipping.await??;
    println!("50 customers ordered, {sold} lamps were sold, and {parcels} were shipped");
    assert_eq!((sold, parcels), (LAMPS, LAMPS as usize));
    Ok(())
}
