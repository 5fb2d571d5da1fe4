//! The access review.

use maud::html;

use super::frame::layout;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::Visit;

pub async fn page(visit: Visit) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let review = snapshot.access_review(&visit.clients).await?;
    if let Some(format) = reply::download_format(&visit)? {
        return reply::download_table(&visit, "access", format, review, &snapshot.heads);
    }
    let columns = layout(
        "kind name person role state granted_by granted_at last_used_at revoked_by",
        "Nobody has been given access.",
    );
    let content = html! {
        div.title { h1 { "Access" } (visit.downloads()) }
        p.quiet {
            "Everyone who can reach this client's books through the pages or the API, or once could. A member is a person who has "
            "signed in as one of a group. Whoever runs tieout changes this list, with " code { "tieout token" } " and " code { "tieout access" } "."
        }
        (visit.grid(&review, &columns)?)
    };
    visit.page("Access", "Access", &snapshot.heads, content)
}
