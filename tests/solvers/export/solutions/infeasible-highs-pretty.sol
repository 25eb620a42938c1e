Columns
    Index Status        Lower        Upper       Primal         Dual  Name
        0                   0          inf                            x(0,clear,crawl)
        1                   0          inf                            x(0,clear,cruise)
        2                   0          inf                            x(0,clear,race)
        3                   0          inf                            x(1,clear,crawl)
        4                   0          inf                            x(1,clear,cruise)
        5                   0          inf                            x(1,clear,race)
        6                   0          inf                            x(1,traffic,crawl)
        7                   0          inf                            x(1,traffic,cruise)
        8                   0          inf                            x(1,traffic,overtake)
        9                   0          inf                            x(2,clear,crawl)
       10                   0          inf                            x(2,clear,cruise)
       11                   0          inf                            x(2,clear,race)
       12                   0          inf                            x(2,traffic,crawl)
       13                   0          inf                            x(2,traffic,cruise)
       14                   0          inf                            x(2,traffic,overtake)
       15                   0          inf                            x(1,crashed,stay)
       16                   0          inf                            x(2,crashed,stay)
Rows
    Index Status        Lower        Upper       Primal         Dual  Name
        0                   1            1                            flow(0,clear)
        1                   0            0                            flow(1,clear)
        2                   0            0                            flow(1,traffic)
        3                   0            0                            flow(1,crashed)
        4                   0            0                            flow(2,clear)
        5                   0            0                            flow(2,traffic)
        6                   0            0                            flow(2,crashed)
        7                   1          inf                            bound1(safety)

Model status: Infeasible

Objective value: 0
