//! The company's own records, customers' money, and fees against the contract.
