Columns
    Index Status        Lower        Upper       Primal         Dual  Name
        0     LB            0          inf            0           -1  x(0,clear,crawl)
        1     BS            0          inf    0.0913274           -0  x(0,clear,cruise)
        2     BS            0          inf     0.908673           -0  x(0,clear,race)
        3     LB            0          inf            0     -1.03713  x(1,clear,crawl)
        4     LB            0          inf            0   -0.0371304  x(1,clear,cruise)
        5     BS            0          inf     0.609133           -0  x(1,clear,race)
        6     BS            0          inf      0.38905           -0  x(1,traffic,crawl)
        7     LB            0          inf            0    -0.998068  x(1,traffic,cruise)
        8     LB            0          inf            0     -9.93758  x(1,traffic,overtake)
        9     LB            0          inf            0     -1.15459  x(2,clear,crawl)
       10     LB            0          inf            0    -0.154589  x(2,clear,cruise)
       11     BS            0          inf     0.482195           -0  x(2,clear,race)
       12     BS            0          inf      0.51477           -0  x(2,traffic,crawl)
       13     LB            0          inf            0     -1.10853  x(2,traffic,cruise)
       14     LB            0          inf            0     -10.6812  x(2,traffic,overtake)
       15     BS            0          inf   0.00181735           -0  x(1,crashed,stay)
       16     BS            0          inf   0.00303561           -0  x(2,crashed,stay)
Rows
    Index Status        Lower        Upper       Primal         Dual  Name
        0     FX            1            1            1      5.39565  flow(0,clear)
        1     FX            0            0            0      3.84534  flow(1,clear)
        2     FX            0            0            0      2.34638  flow(1,traffic)
        3     FX            0            0            0            0  flow(1,crashed)
        4     FX            0            0            0      2.15459  flow(2,clear)
        5     FX            0            0            0            1  flow(2,traffic)
        6     FX            0            0            0            0  flow(2,crashed)
        7     LB       -0.004          inf       -0.004     -419.705  bound1(safety)

Model status: Optimal

Objective value: 7.0744743961353
