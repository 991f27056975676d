"""The paper's recipe for a series in plain PyTorch, as a baseline for speed. It uses nothing of eqrn's."""

import copy

import numpy as np
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

LEVEL, WINDOW, UNITS, FOLDS, RESTARTS, EPOCHS = 0.8, 10, 128, 4, 3, 500


class Recurrent(nn.Module):
    def __init__(self, columns):
        super().__init__()
        self.lstm, self.head = nn.LSTM(columns, UNITS, batch_first=True), nn.Linear(UNITS, 1)
        self.raw_shape = nn.Parameter(torch.zeros(()))

    def forward(self, x):
        return self.head(self.lstm(x)[0][:, -1])[:, 0]


def check_loss(network, x, y):
    residual = y - network(x)
    return (residual * (LEVEL - (residual < 0).float())).mean()


def deviance(network, x, excess):
    log_nu, shape = network(x), 0.6 * torch.tanh(network.raw_shape) + 0.1
    inside = (1 + shape * (1 + shape) * excess / log_nu.exp()).clamp(min=1e-6)
    return ((1 + 1 / shape) * inside.log() + log_nu - torch.log1p(shape)).mean()


def train(loss, x, y, l2):
    """Return the best of the restarts, judged on the last two sevenths of the rows."""
    cut, best = len(x) * 5 // 7, (np.inf, None)
    for _ in range(RESTARTS):
        network, record, flat = Recurrent(x.shape[2]), np.inf, 0
        optimiser = torch.optim.Adam(network.parameters(), 1e-3, weight_decay=2 * l2)
        plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(optimiser, factor=0.4, patience=5)
        loader = DataLoader(TensorDataset(x[:cut], y[:cut]), batch_size=256, shuffle=True)
        for _ in range(EPOCHS):
            for batch in loader:
                optimiser.zero_grad()
                loss(network, *batch).backward()
                optimiser.step()
            with torch.no_grad():
                score = float(loss(network, x[cut:], y[cut:]))
            plateau.step(score)
            if score < best[0]:
                best = score, copy.deepcopy(network)
            record, flat = (score, 0) if score < record - 1e-4 else (record, flat + 1)
            if flat >= 20:
                break
    return best[1]


def fit(frame, target):
    """Fit step 1 on contiguous folds, then step 2 on the excesses over its out-of-fold thresholds."""
    torch.manual_seed(0)
    scaled = (frame - frame.mean()) / frame.std()
    table = torch.tensor(scaled.to_numpy(), dtype=torch.float32)
    x, y = table.unfold(0, WINDOW, 1).mT[:-1], table[WINDOW:, list(frame).index(target)]
    threshold, folds = torch.empty_like(y), torch.arange(len(y)) * FOLDS // len(y)
    for fold in range(FOLDS):
        network = train(check_loss, x[folds != fold], y[folds != fold], 1e-6)
        with torch.no_grad():
            threshold[folds == fold] = network(x[folds == fold])
    x = torch.cat([x[WINDOW - 1 :], threshold.unfold(0, WINDOW, 1)[..., None]], 2)
    excess = (y - threshold)[WINDOW - 1 :]
    return train(deviance, x[excess > 0], excess[excess > 0], 1e-4)
