// SPDX-License-Identifier: UNLICENSED
pragma solidity ^0.8.24;

/// As much of an ERC-20 as the tests need.
contract Token {
    event Transfer(address indexed from, address indexed to, uint256 value);

    mapping(address => uint256) public balanceOf;

    constructor() {
        balanceOf[msg.sender] = 1_000_000e6;
    }

    function transfer(address to, uint256 value) public {
        balanceOf[msg.sender] -= value;
        balanceOf[to] += value;
        emit Transfer(msg.sender, to, value);
    }

    function payBoth(address first, address second, uint256 value) external {
        transfer(first, value);
        transfer(second, value);
    }
}
