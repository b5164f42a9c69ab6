"""Models that fall into parts, which are solved one by one."""
