//! One address: what reached it if it is a deposit address, and what is missing from its file if it is an own wallet.

use super::claim::{MARGIN, Question};
use super::judged::{Conclusion, DepositAddress, Judged, Verdict};
use super::uncredited::Uncredited;
use super::{Group, Member};
use crate::model::{Id, chain};
use crate::reconcile::facts::ChainSearch;

pub(super) fn judge(judged: &mut Judged<'_>, address: &Id, members: &[&Member]) {
    let deposits = members.iter().filter_map(|member| match member {
        Member::Deposit { since, is_exact, chain } => Some((!is_exact, *since, chain)),
        _ => None,
    });
    if let Some((_, since, own_chain)) = deposits.min() {
        judged
            .addresses
            .extend(chain::is_evm(address).then(|| (0, DepositAddress { address: address.to_string(), since })));
        // Circle lends an address to others too, so what reached it earlier was not the company's.
        for transfer in members.iter().filter_map(|member| member.transfer()).filter(|it| it.at >= since) {
            let right_chain = own_chain.clone().filter(|own| *own != transfer.chain);
            let uncredited = Uncredited { right_chain, ..Uncredited::of(transfer) };
            judged.passed.push((Group::Amount(transfer.money()), Member::Uncredited(Box::new(uncredited))));
        }
    }
    let files = Vec::from_iter(members.iter().filter_map(|member| member.search()));
    for claim in members.iter().filter_map(|member| member.claim()) {
        let should_have_it = |file: &&&ChainSearch| {
            let is_of_it = claim.chain.as_deref() == Some(&file.chain) && claim.money.currency == file.currency;
            is_of_it && file.since <= claim.created.plus(-MARGIN) && claim.is_overdue_at(file.until)
        };
        let question = Some(if claim.hash.is_some() { Question::Transaction } else { Question::Search });
        let conclusion = match files.iter().find(should_have_it) {
            Some(file) => {
                let what = "the explorer's file of that wallet has no such transfer".to_owned();
                Conclusion {
                    position: file.position,
                    ..Conclusion::of(Verdict::Contradicted(what, claim.money), question)
                }
            }
            None => Conclusion::of(Verdict::NotChecked, question),
        };
        judged.conclude(claim, conclusion);
    }
}
