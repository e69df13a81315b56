O = dict(
    pieces=12,
    roof=30,
    floor=0.1,
    anchor=3.0,
    scatter=0.03,
    ridge=1e-3,
    batch=12000,
    rounds=3,
    grow=1.35,
    log=0,
    iters=6,
    short=4,
    long=32,
    runs=100,
    movetop=1,
    off=800,
    good=0.5,
    best=0.2,
    most=400000,
)
O.update(lift=1)
O.update(batch=5000, iters=4, short=8, off=300, best=0.4)
O.update(pw=1,mid=0,fade=0,wide=0,turns=6)
O.update(fan=1,foot=0.5,focus=1,extrap=1,pw=4,turns=5)
